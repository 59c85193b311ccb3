// A leak record as the library wrote it: addresses, not names.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

#include "report/analysis/timeline.h"
#include "report/output/format.h"

namespace msgc::cli {

struct Tally {
  uint64_t bytes = 0;
  uint64_t objects = 0;

  Tally& operator+=(const Tally& other) {
    bytes += other.bytes;
    objects += other.objects;
    return *this;
  }
  bool empty() const { return objects == 0; }
};

struct ModuleImage {
  std::string path;      // empty for code that is in no file
  std::string build_id;  // in hexadecimal; may be empty
  // The executable segment, as the file's program header has it.
  uint64_t text_address = 0;
  uint64_t text_size = 0;
  uint64_t text_offset = 0;

  auto operator<=>(const ModuleImage&) const = default;  // NOLINT(modernize-use-nullptr)
};

// Plugins may have taken turns at one address, so profiles give each module a place of its own.
inline uint64_t made_up_base(size_t module) { return (module + 1) << 36; }

struct Call {
  uint64_t module;   // an index into Record::modules
  uint64_t address;  // inside the call instruction, as the module's file numbers it

  auto operator<=>(const Call&) const = default;  // NOLINT(modernize-use-nullptr)
};

// A root that keeps some of an account's objects alive.
struct RecordedHolder {
  std::string kind;  // variable, thread_local, stack, registers, mapping, kernel or heap
  std::string name;  // of a mapping, or what the kernel or the heap holds the pointer for
  uint64_t thread = 0;
  Call place{};  // of a variable
  // Where the objects between the root and the account's were allocated, from the root on. Each has
  // at least the innermost call of its stack.
  std::vector<std::vector<Call>> path;

  bool is_variable() const { return kind == "variable" || kind == "thread_local"; }
};

// The objects that were allocated under one stack, which records and reports call a site.
struct StackAccount {
  std::vector<Call> stack;  // innermost first
  std::string module;       // the one that asked for them, where there are signs, or they are kept
  bool is_kept = false;     // whether that module's objects are never reclaimed
  Tally direct;
  Tally indirect;
  Tally freed;    // after being found unreachable
  Tally written;  // likewise
  Tally coded;    // unreachable, but for pointers in the form that `coding` names
  std::string coding;
  std::vector<size_t> holds;  // the accounts whose lost objects this one's lost objects point to

  Tally reachable;
  std::vector<uint64_t> history;  // reachable bytes at each of Record::snapshots; may be empty
  std::vector<RecordedHolder> holders;  // of a few of the reachable objects, chosen at random
  double grown = 0;                     // reachable bytes, over Record::growth
  double rate = 0;                      // in bytes a second, of late

  uint64_t growth() const { return static_cast<uint64_t>(std::clamp(grown, 0.0, 0x1p63)); }
};

using msgc::report::Moment;
using msgc::report::Snapshot;

// How the memory of a process changed, in bytes.
struct Growth {
  uint64_t span_us = 0;  // 0 if nothing is known
  double resident = 0;
  double reachable = 0;
  double leaked = 0;  // and not reclaimed
  double outside = 0;

  // Free slots and tables; negative if objects have pages that were never touched.
  double overhead() const { return resident - reachable - leaked - outside; }
  bool is_notable() const { return resident >= report::kNotableGrowth; }
};

struct Process {
  uint64_t pid = 0;
  uint64_t started = 0;
  uint64_t parent = 0;
  std::vector<std::string> command;
  uint64_t written_us = 0;  // since 1970; 0 if it is not known
  uint64_t elapsed_us = 0;
  bool exited = false;     // whether it wrote its record on its way out
  uint64_t signal = 0;     // the signal that was ending it as it wrote, if any
  std::string skip;        // why the last collection was given up; empty if it was not
  bool in_handler = true;  // it ended inside a signal handler, or the record does not say
  bool detached = false;   // it ended inside daemon(), and its child goes on
  bool bypassed = false;   // the program has a malloc of its own
  uint64_t collections = 0;
  uint64_t skipped = 0;

  bool seen_to_its_end() const { return exited || signal != 0; }
};

// A program that a process has started.
struct Launch {
  uint64_t pid = 0;  // 0 if it was certain not to get the library
  std::string path;
};

// After a merge, the fields of Process are those of the first, and the rest cover them all.
struct Record : Process {
  std::vector<Process> others;
  size_t alive_together = 1;  // the processes whose growth is added up
  std::string program;        // the path of the main module; empty if the record does not say
  std::string python_malloc;  // the value of PYTHONMALLOC
  bool has_stacks = true;     // whether libunwind could be loaded
  bool hides_pointers = false;
  uint64_t sample_bytes = 0;  // 0 if every object was recorded
  uint64_t reclaimed_bytes = 0;
  uint64_t peak_heap_bytes = 0;
  uint64_t max_pause_us = 0;
  Tally allocated;
  Tally watched;             // found unreachable while the program still had time to use them
  std::string suppressions;  // the program's own
  std::vector<std::string> kept_modules;  // whose objects are never reclaimed
  std::vector<Launch> launches;
  std::vector<Moment> timeline;
  std::vector<Snapshot> snapshots;
  Growth growth;
  bool has_base = false;               // an earlier record has been subtracted
  std::vector<ModuleImage> modules;    // distinct
  std::vector<StackAccount> accounts;  // with distinct stacks
};

}  // namespace msgc::cli
