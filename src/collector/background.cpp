#include "collector/background.h"

#include "collector/marking/dirty_pages.h"
#include "heap/block.h"
#include "os/clock.h"

namespace msgc::collector {
namespace {

// The kernel holds the address space's lock for each request, and the program may need it.
constexpr size_t kBytesPerRequest = 2 * kMiB;
// A pause can rescan this much in passing.
constexpr size_t kLittleWork = 512 * kKiB;
constexpr uint64_t kShortestRest = os::kMillisecond;
constexpr uint64_t kLongestRest = os::kSecond;

void for_each_part(Address end, auto&& visit) {
  heap::for_each_mapped_range([&](Range range) {
    for (range.end = std::min(range.end, end); !range.empty(); range.begin += kBytesPerRequest) {
      visit(Range{range.begin, std::min(range.begin + kBytesPerRequest, range.end)});
    }
  });
}

}  // namespace

bool Background::start(Marker& marker) {
  marker_ = &marker;
  phase_ = Phase::preparing;
  dismissed_ = false;
  tracked_end_ = 0;
  failure_ = {};
  return thread_.start([](void* self) { static_cast<Background*>(self)->run(); }, this);
}

void Background::give_turn_back(Phase next) {
  phase_ = next;
  turn_.unlock();
  ++orders_;
  os::futex_wake(orders_);
}

void Background::dismiss() {
  if (!thread_.running()) return;
  dismissed_ = true;
  ++orders_;
  os::futex_wake(orders_);
  thread_.join();
}

bool Background::track_growth(os::WriteTracker& tracker) {
  heap::for_each_mapped_range([&](Range range) {
    range.begin = std::max(range.begin, tracked_end_);
    if (!range.empty() && tracker.track(range)) tracked_end_ = range.end;
  });
  return tracker.failure().empty();
}

size_t Background::find_written_pages(os::WriteTracker& tracker) {
  size_t work = 0;
  for_each_part(tracked_end_, [&](Range part) {
    if (dismissed_) return;
    const os::Guard guard(marker_->job().step_or_search);
    for_each_run_to_protect(part, [&](Range run) {
      tracker.protect(run, [&](Range written) { work += push_marked_objects(written, *marker_); });
    });
  });
  return work;
}

void Background::mark() {
  while (!dismissed_ && (marker_->has_work() || marker_->take_work())) {
    marker_->step(false);
    marker_->offer_work();
  }
}

// Returns whether marking was completed.
bool Background::mark_in_rounds(os::WriteTracker& tracker) {
  uint64_t rest = kShortestRest;
  for (;;) {
    uint32_t orders = 0;
    {
      const os::Guard turn(turn_);
      orders = orders_;
      if (phase_ == Phase::counting) return true;
      // A program that allocates no more never comes for the pause.
      rest = phase_ == Phase::wants_pause ? std::min(2 * rest, kLongestRest) : kShortestRest;
      mark();
      for (size_t last = SIZE_MAX; !dismissed_ && track_growth(tracker);) {
        const size_t work = find_written_pages(tracker);
        mark();
        if (work <= kLittleWork || work > last - last / 8) break;
        last = work;
      }
      if (!tracker.failure().empty()) phase_ = Phase::marking;
      if (dismissed_ || !tracker.failure().empty()) return false;
      phase_ = Phase::wants_pause;
    }
    os::futex_wait(orders_, orders, rest);
  }
}

void Background::run() {
  os::WriteTracker tracker;
  heap::finish_sweep();
  const bool complete = mark_in_rounds(tracker);
  // Before the census hands out the garbage, whose every page would fault. Closing the tracker
  // would do this too, but with the address space locked throughout.
  for_each_part(tracked_end_, [&](Range part) { tracker.untrack(part); });
  if (complete) census_ = heap::take_census();
  failure_ = tracker.failure();
  phase_ = complete ? Phase::done : Phase::failed;
  tracker.restore_huge_pages([&] { return dismissed_.load(); });
}

}  // namespace msgc::collector
