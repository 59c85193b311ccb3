// Writing a leak record. docs/leak-records.md describes the format.
#pragma once

#include "collector/statistics.h"
#include "report/analysis/timeline.h"
#include "report/output/record_file.h"
#include "report/samples/accounts.h"
#include "roots/visitor.h"

namespace msgc::report {

// What a record holds besides the modules and the accounts.
struct RecordHead {
  ProcessIdentity process;
  uint64_t parent;
  bool is_child;             // and so its record may be removed to make room
  std::string_view command;  // each word ends with a NUL
  uint64_t elapsed_us;
  bool exited;
  int signal;       // that is ending the process; or 0
  bool in_handler;  // it is ending inside a signal handler
  bool detached;    // it is ending inside daemon()
  std::string_view python_malloc;
  Skip skip;      // of the last cycle
  bool bypassed;  // by a malloc of the program's own
  size_t sample_bytes;
  Tally allocated;
  Tally watched;
  std::span<const Moment> timeline;
  std::span<const Snapshot> snapshots;
  collector::Statistics totals;
};

// Returns whether all of it was written. The caller holds the collector's lock.
bool write_record(int descriptor, const RecordHead& head);

}  // namespace msgc::report
