// A leak record as the library wrote it: addresses, not names.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "report/timeline.h"

namespace msgc::cli {

struct Tally {
  uint64_t bytes = 0;
  uint64_t blocks = 0;

  Tally& operator+=(const Tally& other) {
    bytes += other.bytes;
    blocks += other.blocks;
    return *this;
  }
  bool empty() const { return blocks == 0; }
};

struct Module {
  std::string path;      // empty for code that is in no file
  std::string build_id;  // in hexadecimal; may be empty
  // The executable segment, as the file's program header has it.
  uint64_t text_address = 0;
  uint64_t text_size = 0;
  uint64_t text_offset = 0;

  bool operator==(const Module&) const = default;
};

struct CallSite {
  size_t module;     // an index into Record::modules
  uint64_t address;  // inside the call instruction, as the module's file numbers it

  bool operator<(const CallSite& other) const {
    return std::pair(module, address) < std::pair(other.module, other.address);
  }
};

// The blocks that were allocated under one stack.
struct Site {
  std::vector<CallSite> stack;  // innermost first
  Tally direct;
  Tally indirect;
  Tally freed;                // after being found unreachable
  Tally written;              // likewise
  std::vector<size_t> holds;  // the sites whose lost blocks this one's lost blocks point to
};

using msgc::report::Moment;

struct Record {
  uint64_t pid = 0;
  std::vector<std::string> command;
  uint64_t elapsed_us = 0;
  bool exited = false;     // whether the process wrote this on its way out
  std::string skip;        // why the last collection was given up; empty if it was not
  bool has_stacks = true;  // whether libunwind could be loaded
  bool hides_pointers = false;
  uint64_t sample_bytes = 0;  // 0 if every block was recorded
  uint64_t collections = 0;
  uint64_t skipped = 0;
  uint64_t reclaimed_bytes = 0;
  uint64_t peak_heap_bytes = 0;
  uint64_t max_pause_us = 0;
  Tally allocated;
  Tally watched;  // found unreachable while the program still had time to use them
  std::vector<Moment> timeline;
  std::vector<Module> modules;  // distinct
  std::vector<Site> sites;      // with distinct stacks
};

// These throw an Error that says what is wrong.
Record parse_record(std::string_view bytes);
Record load_record(const std::string& path);

}  // namespace msgc::cli
