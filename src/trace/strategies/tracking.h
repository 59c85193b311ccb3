// Marking beside the running program, while the kernel tracks which pages it writes.
//
// The worker protects the heap, and then goes round: it marks until there is no work, finds the
// pages that the program has written meanwhile, protects them again and makes work of the marked
// objects on them. When a round leaves little, it is time for a pause.
//
// Only the heap is tracked. Tracking splits mappings and keeps them from merging, so mremap across
// one of the program's would fail, and the program may make that call where no wrapper sees it.
//
// The invariant: a marked object has been scanned since its page was last protected, or is in the
// work list, or lies on a page that counts as written. A pause scans the roots and the marked
// objects on written pages, and then marks for a short while. If that empties the work list,
// everything reachable is marked, exactly as if the world had been stopped all along. If not, the
// world resumes and the worker takes the work over. New objects start unmarked, like any others.
#pragma once

#include "os/memory/huge_runs.h"
#include "os/memory/write_tracker.h"
#include "trace/strategies/strategy.h"
#include "trace/strategies/verify.h"

namespace msgc::trace {

class Tracking final : public Strategy, Deferral {
 public:
  explicit Tracking(Marking& marking) : marking_(marking) {}

  void begin() override;
  Progress mark_in_pause(const Pause& pause) override;
  void mark_beside(const os::Worker& worker) override;
  void let_go() override;
  void tidy_up(const os::Worker& worker) override;
  bool assist(uint64_t duration) override { return !marking_.work_for(duration); }

 private:
  // A pause may leave work for later, but the program may have unmapped its roots by then.
  void defer(Range pages, FunctionRef<void(Range)> scan_now) override { scan_now(pages); }
  Progress try_to_complete(const Pause& pause);
  bool push_written_pages(const os::PageMap& page_map);
  bool track_growth();
  size_t find_written_pages(const os::Worker& worker);
  void mark(const os::Worker& worker);

  Marking& marking_;
  Marker* marker_ = nullptr;                 // the worker's
  std::optional<os::WriteTracker> tracker_;  // made and destroyed by the worker
  Address tracked_end_ = 0;                  // writes to the heap are tracked below this
  os::HugeRuns huge_runs_;
  uint64_t dissolve_at_ = 0;  // the time of the next look for split huge pages
  Verifier verifier_{marking_};
};

}  // namespace msgc::trace
