// Marking beside the running program, in a copy of the process.
//
// The first pause scans the roots, but for large private mappings, and makes the copy. That scans
// those mappings, marks, and reports the objects that it did not reach. What was unreachable then
// is unreachable for good, so everything else counts as marked, new objects included. A second
// pause hands the marks to the observers.
//
// It needs nothing from the kernel but fork. The price is a first pause that grows with the page
// tables, and a copy of each page that the program writes meanwhile. A weak link can make an
// unreachable object reachable again, so a process that has one cannot use it.
#pragma once

#include <optional>

#include "os/memory/array.h"
#include "os/memory/huge_runs.h"
#include "os/process_copy.h"
#include "trace/strategies/strategy.h"

namespace msgc::trace {

class Snapshot final : public Strategy, Deferral {
 public:
  explicit Snapshot(Marking& marking) : marking_(marking) {}

  void begin() override;
  Progress mark_in_pause(const Pause& pause) override;
  void mark_beside(const os::Worker& worker) override;
  void let_go() override;
  void tidy_up(const os::Worker& worker) override;

 private:
  enum class Step : uint8_t { preparing, prepared, marking, marked };
  class Findings;

  void defer(Range pages, FunctionRef<void(Range)> scan_now) override;
  void prepare();
  Progress take_snapshot(const Pause& pause);
  void mark_in_copy(Findings& findings);
  void await_copy(const os::Worker& worker);

  Marking& marking_;
  Step step_ = Step::preparing;
  os::Array<Range> uninherited_;
  os::Array<Range> deferred_;
  os::HugeRuns huge_runs_;
  size_t units_ = 0;  // of the heap, in the snapshot
  size_t cached_bytes_ = 0;
  std::optional<os::SharedMemory> shared_;
  os::ProcessCopy copy_;
};

}  // namespace msgc::trace
