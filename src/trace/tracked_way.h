// Marking beside the running program, while the kernel tracks which pages it writes.
//
// The helper protects the heap, and then goes round: it marks until there is no work, finds the
// pages that the program has written meanwhile, protects them again and makes work of the marked
// objects on them. It does the same for the program's large mappings. When a round leaves little,
// it is time for a pause.
//
// The invariant: a marked object has been scanned since its page was last protected, or is in the
// work list, or lies on a page that counts as written. A pause scans the roots and the marked
// objects on written pages, and then marks for a short while. If that empties the work list,
// everything reachable is marked, exactly as if the world had been stopped all along. If not, the
// world resumes and the helper takes the work over. New objects start unmarked, like any others.
#pragma once

#include "os/memory/huge_runs.h"
#include "os/memory/write_tracker.h"
#include "trace/tracked_mappings.h"
#include "trace/verify.h"
#include "trace/way.h"

namespace msgc::collector {

class TrackedWay final : public Way {
 public:
  explicit TrackedWay(Marking& marking) : marking_(marking) {}

  std::string_view begin() override;
  void on_marking_begun() override;
  Progress mark_in_pause(const Pause& pause) override;
  bool needs_own_descriptors() const override { return true; }
  void set_up_helper() override { tracker_.emplace(); }
  void mark_beside(const Helper& helper) override;
  void let_go() override;
  void tidy_up(const Helper& helper) override;
  bool assist(uint64_t duration) override { return !marking_.work_for(duration); }

 private:
  Progress try_to_complete(const Pause& pause);
  bool push_written_pages(const os::PageMap& page_map);
  bool track_growth();
  size_t find_written_pages(const Helper& helper);
  void mark(const Helper& helper);

  Marking& marking_;
  Marker* marker_ = nullptr;                 // the helper's
  std::optional<os::WriteTracker> tracker_;  // made and destroyed by the helper
  Address tracked_end_ = 0;                  // writes to the heap are tracked below this
  TrackedMappings mappings_{marking_};
  os::HugeRuns huge_runs_;
  uint64_t dissolve_at_ = 0;  // the time of the next look for split huge pages
  Verifier verifier_{marking_};
};

}  // namespace msgc::collector
