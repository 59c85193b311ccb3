#include "trace/tracked_mappings.h"

#include "roots/memory_reader.h"
#include "trace/marker_visitor.h"

namespace msgc::collector {
namespace {

// An unaligned pointer may straddle the edge of a page.
Range with_margins(Range run, Range mapping) {
  return mapping.intersect({run.begin - sizeof(Address), run.end + sizeof(Address)});
}

}  // namespace

void TrackedMappings::begin_pause(const os::PageMap& page_map, size_t scans_at_once) {
  page_map_ = &page_map;
  scans_at_once_ = refused_ || forbidden ? SIZE_MAX : scans_at_once;
  wanted_.clear();
}

void TrackedMappings::defer(Range pages, FunctionRef<void(Range)> scan_now) {
  const auto end_of = [](const Tracked& tracked) { return tracked.pages.end; };
  for (Tracked* tracked = std::ranges::upper_bound(tracked_, pages.begin, {}, end_of);
       tracked != tracked_.end() && tracked->pages.overlaps(pages); ++tracked) {
    const Range part = tracked->pages.intersect(pages);
    tracked->intact = tracked->intact && visit_written(part);
    if (!tracked->intact) continue;
    defer_untracked({pages.begin, part.begin}, scan_now);
    pages.begin = part.end;
  }
  defer_untracked(pages, scan_now);
}

bool TrackedMappings::visit_written(Range pages) {
  roots::MemoryReader reader(marking_);
  bool read = true;
  const auto visit = [&](Range run) {
    read &= reader.visit(with_margins(run, pages), kMappingOrigin);
  };
  return os::for_each_written_run_in_use(*page_map_, pages, visit) && read;
}

void TrackedMappings::defer_untracked(Range pages, FunctionRef<void(Range)> scan_now) {
  if (pages.empty()) return;
  // A pause may start its scan of the roots over again.
  const bool is_new = wanted_.empty() || wanted_.back().end <= pages.begin;
  const bool is_large = pages.size() >= roots::kSmallestDeferred && pages.size() > scans_at_once_;
  if (is_new && is_large && wanted_.push(pages)) return;
  scans_at_once_ -= std::min(scans_at_once_, pages.size());
  scan_now(pages);
}

size_t TrackedMappings::scan_written(os::WriteTracker& tracker, Marker& marker,
                                     const Helper& helper) {
  size_t bytes = 0;
  for (Tracked& tracked : tracked_) {
    if (tracked.intact) bytes += scan(tracked, tracker, marker, helper);
  }
  // Only such as these can overlap what is wanted.
  const auto is_broken = [](const Tracked& tracked) { return !tracked.intact; };
  for (const Tracked& tracked : tracked_) {
    if (is_broken(tracked)) tracker.untrack(tracked.pages);
  }
  tracked_.truncate(std::remove_if(tracked_.begin(), tracked_.end(), is_broken) - tracked_.begin());
  while (!wanted_.empty() && !helper.dismissed()) {
    const Range pages = wanted_.pop();
    // Some of it may still be protected from an earlier try, if the kernel refused that above.
    tracker.untrack(pages);
    if (!tracked_.reserve(tracked_.size() + 1) || !tracker.try_track(pages)) {
      refused_ = true;
      continue;
    }
    (void)tracked_.push({pages, true});
    const size_t scanned = scan(tracked_.back(), tracker, marker, helper);
    marking_.count_deferred_bytes(scanned);
    bytes += scanned;
  }
  std::sort(tracked_.begin(), tracked_.end(), [](const Tracked& left, const Tracked& right) {
    return left.pages.begin < right.pages.begin;
  });
  return bytes;
}

// The program may unmap the pages at any time, so the kernel copies them.
size_t TrackedMappings::scan(Tracked& tracked, os::WriteTracker& tracker, Marker& marker,
                             const Helper& helper) {
  MarkerVisitor visitor(marker);
  roots::MemoryReader reader(visitor);
  size_t bytes = 0;
  const bool listed = tracker.protect_in_use(tracked.pages, [&](Range run) {
    tracked.intact = tracked.intact && !helper.dismissed() &&
                     reader.visit(with_margins(run, tracked.pages), kMappingOrigin) &&
                     !reader.take_passed_over();
    bytes += run.size();
    while (marker.has_work() && !helper.dismissed()) {
      marker.step(false);
      marker.offer_work();
    }
  });
  tracked.intact &= listed;
  return bytes;
}

void TrackedMappings::let_go(os::WriteTracker& tracker) {
  for (const Tracked& tracked : tracked_) tracker.untrack(tracked.pages);
  tracked_.clear();
  wanted_.clear();
  refused_ = false;
}

}  // namespace msgc::collector
