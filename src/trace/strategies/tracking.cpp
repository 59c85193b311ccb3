#include "trace/strategies/tracking.h"

#include "heap/block.h"
#include "heap/large.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/files/descriptors.h"
#include "os/options/options.h"
#include "trace/strategies/dirty_pages.h"

namespace msgc::trace {
namespace {

// The kernel holds the address space's lock for each request, and the program may need it.
constexpr size_t kBytesPerRequest = 2 * kMiB;
// A pause can rescan this much in passing.
constexpr size_t kLittleWork = 512 * kKiB;
// What the first write to a protected page costs the program, roughly.
constexpr uint64_t kWriteFault = 4 * os::kMicrosecond;
constexpr uint64_t kMarkingPerPause = 300 * os::kMicrosecond;
// After this many pauses, each may mark for twice as long as the one before.
constexpr unsigned kShortPauses = 24;

// `spent` went into finding the roots and the written pages, and another pause would take as long.
uint64_t marking_allowed(unsigned pause, uint64_t spent) {
  const unsigned doublings = std::min<size_t>(excess(pause + 1, kShortPauses), 20);
  return std::max(kMarkingPerPause << doublings, pause == 0 ? 0 : spent / 4);
}

void for_each_part(Address end, auto&& visit) {
  heap::for_each_mapped_range([&](Range range) {
    for (range.end = std::min(range.end, end); !range.empty(); range.begin += kBytesPerRequest) {
      visit(Range{range.begin, std::min(range.begin + kBytesPerRequest, range.end)});
    }
  });
}

// Much of a very large block may be untouched. To protect that would take page tables for it, so
// there the kernel is asked only about pages that are in use, though that is slower for each.
bool may_be_sparse(Address part) {
  constexpr size_t kVeryLarge = 16 * kMiB;
  const heap::Unit unit = heap::unit_at(part);
  return unit.block != 0 && heap::slot_size(unit) >= kVeryLarge;
}

}  // namespace

void Tracking::begin() {
  marker_ = marking_.worker_marker(kBackgroundMarker);
  tracked_end_ = 0;
  failure_ = marker_ == nullptr ? kNoWorker : "";
  extra_cpu_time_ = 0;
  marking_.job().drops_custom = true;
  if (os::options().verify) verifier_.begin();
}

Strategy::Progress Tracking::mark_in_pause(const Pause& pause) {
  MarkJob& job = marking_.job();
  job.drops_custom = false;
  const Progress progress = try_to_complete(pause);
  job.drops_custom = !progress.complete;  // the observers may mark more
  job.custom.clear();
  return progress;
}

Strategy::Progress Tracking::try_to_complete(const Pause& pause) {
  const uint64_t start = os::now();
  bool tracked = pause.number == 0;
  if (!tracked) os::with_descriptors([&] { tracked = push_written_pages(os::PageMap()); });
  if (!tracked || heap::protection_was_changed()) {
    failure_ = "tracking_lost";
    return {};
  }
  push_marked_custom_objects(marking_.lead());
  marking_.begin_roots(this);
  const Skip skip = pause.scan_roots();
  if (skip != Skip::none) return {.skip = skip};
  const bool must_end =
      pause.must_end || marking_.job().overflowed || heap::protection_was_changed();
  if (!must_end && !marking_.work_for(marking_allowed(pause.number, os::now() - start))) return {};

  marking_.drain();
  if_verifying([&] { verifier_.check(pause.scan_roots); });
  return {.complete = true, .cached_bytes = heap::mark_cached_slots()};
}

bool Tracking::push_written_pages(const os::PageMap& page_map) {
  const auto push = [&](Range pages) { push_marked_objects(pages, marking_.lead()); };
  bool tracked = true;
  heap::for_each_mapped_range([&](Range range) {
    const Address end = std::clamp(tracked_end_, range.begin, range.end);
    for (Range run{range.begin, range.begin}; tracked && run.end < end; run.begin = run.end) {
      const bool sparse = may_be_sparse(run.begin);
      do {
        run.end = std::min(run.end + kBytesPerRequest, end);
      } while (run.end < end && may_be_sparse(run.end) == sparse);
      tracked = sparse ? os::for_each_written_run_in_use(page_map, run, push)
                       : os::for_each_written_run(page_map, run, push);
    }
    if (end < range.end) push({end, range.end});
  });
  return tracked;
}

void Tracking::mark_beside(const os::Worker& worker) {
  if (!tracker_) tracker_.emplace();
  mark(worker);
  for (size_t last = SIZE_MAX; !worker.cancelled() && track_growth();) {
    const size_t work = find_written_pages(worker);
    if (last != SIZE_MAX) extra_cpu_time_ += work / os::page_size() * kWriteFault;
    mark(worker);
    if (work <= kLittleWork || work > last - last / 8) break;
    last = work;
  }
  if (failure_.empty()) failure_ = tracker_->failure();
}

bool Tracking::track_growth() {
  heap::for_each_mapped_range([&](Range range) {
    range.begin = std::max(range.begin, tracked_end_);
    if (range.empty() || !tracker_->failure().empty()) return;
    huge_runs_.remember(tracker_->page_map(), range);
    if (tracker_->track(range)) tracked_end_ = range.end;
  });
  return tracker_->failure().empty();
}

size_t Tracking::find_written_pages(const os::Worker& worker) {
  size_t work = 0;
  for_each_part(tracked_end_, [&](Range part) {
    if (worker.cancelled()) return;
    const os::Guard guard(marking_.job().step_or_search);
    for_each_run_to_protect(part, [&](Range run) {
      tracker_->protect(run, may_be_sparse(part.begin),
                        [&](Range written) { work += push_marked_objects(written, *marker_); });
    });
  });
  return work;
}

void Tracking::mark(const os::Worker& worker) {
  while (!worker.cancelled() && (marker_->has_work() || marker_->take_work())) {
    marker_->step(false);
    marker_->offer_work();
    if (os::now() < dissolve_at_ || tracked_end_ == 0) continue;
    const uint64_t start = os::now();
    huge_runs_.dissolve_split(tracker_->page_map(), [&] { return worker.cancelled(); });
    dissolve_at_ = os::now() + std::min(8 * (os::now() - start), 50 * os::kMillisecond);
  }
}

// This comes before the census hands out the garbage, whose every page would fault. Closing the
// tracker would do it too, but with the address space locked throughout.
void Tracking::let_go() {
  if (!tracker_) return;
  for_each_part(tracked_end_, [&](Range part) { tracker_->untrack(part); });
}

void Tracking::tidy_up(const os::Worker& worker) {
  if (tracker_ && tracked_end_ != 0)
    huge_runs_.restore(tracker_->page_map(), [&] { return worker.cancelled(); });
  tracker_.reset();
}

}  // namespace msgc::trace
