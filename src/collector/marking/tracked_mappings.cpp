#include "collector/marking/tracked_mappings.h"

#include "collector/marking/marker_visitor.h"
#include "roots/memory_reader.h"

namespace msgc::collector {
namespace {

// An unaligned pointer may straddle the edge of a page.
Range with_margins(Range run, Range mapping) {
  return mapping.intersect({run.begin - sizeof(Address), run.end + sizeof(Address)});
}

}  // namespace

void TrackedMappings::begin_pause(const os::PageMap& page_map, bool accepts_new) {
  page_map_ = &page_map;
  accepts_new_ = accepts_new && !refused_ && !forbidden;
  wanted_.clear();
}

void TrackedMappings::defer(Range pages, FunctionRef<void(Range)> scan_now) {
  for (Tracked& tracked : tracked_) {
    const Range part = tracked.pages.intersect(pages);
    if (!tracked.intact || part.empty()) continue;
    tracked.intact = visit_written(part);
    if (!tracked.intact) continue;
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
  if (!accepts_new_ || pages.size() < roots::kLargeMapping || !wanted_.push(pages)) scan_now(pages);
}

size_t TrackedMappings::scan_written(os::WriteTracker& tracker, Marker& marker,
                                     const Helper& helper) {
  size_t bytes = 0;
  for (Tracked& tracked : tracked_) {
    if (tracked.intact) bytes += scan(tracked, tracker, marker, helper);
  }
  while (!wanted_.empty() && !helper.dismissed()) {
    const Range pages = wanted_.pop();
    // Some of it may still be protected from an earlier try.
    tracker.untrack(pages);
    if (!tracked_.reserve(tracked_.size() + 1) || !tracker.try_track(pages)) {
      refused_ = true;
      continue;
    }
    for (Tracked& older : tracked_) older.intact &= !older.pages.overlaps(pages);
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
