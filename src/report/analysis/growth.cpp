#include "report/analysis/growth.h"

#include <sys/resource.h>

#include "base/text.h"
#include "collector/statistics.h"
#include "os/file.h"
#include "os/memory/zone.h"

namespace msgc::report {
namespace {

bool is_ours(Range mapping) {
  const auto overlaps = [&](const os::Region& region) { return region.range().overlaps(mapping); };
  return overlaps(os::region(os::RegionName::heap)) ||
         std::ranges::any_of(os::metadata_regions(), overlaps);
}

void measure_resident_memory(const collector::Statistics& totals, Snapshot& snapshot) {
  bool ours = false;
  const int error = os::for_each_line("/proc/thread-self/smaps", [&](std::string_view line) {
    if (take_prefix(line, "Rss:")) {
      const uint64_t bytes = take_number(line) * kKiB;
      snapshot.resident += bytes;
      if (!ours) snapshot.outside += bytes;
    } else if (const Address begin = take_number(line, 16); take_prefix(line, "-")) {
      ours = is_ours({begin, take_number(line, 16)});
    }
  });
  if (error == 0) return;
  // Without /proc, the peak is the nearest figure to be had.
  rusage usage{};
  os::syscall(SYS_getrusage, RUSAGE_SELF, &usage);
  snapshot.resident = usage.ru_maxrss * kKiB;
  snapshot.outside = excess(snapshot.resident, totals.peak_heap_bytes);
}

void for_each_trend(const auto& visit) {
  for (uint32_t index = 0; index < accounts().size(); ++index) {
    if (accounts()[index].trend != nullptr) visit(accounts()[index], *accounts()[index].trend);
  }
}

}  // namespace

void Growth::take_snapshot(const collector::Statistics& totals, uint64_t time_us) {
  if (size_ >= 2 && snapshots_[size_ - 1].time_us - snapshots_[size_ - 2].time_us < gap_us_)
    --size_;
  if (size_ == snapshots_.size()) halve();
  Snapshot snapshot = {time_us, 0, 0, totals.live_bytes, totals.unreachable_bytes};
  // A forked child has no figures of its own until its first collection.
  if (totals.collections == 0 && size_ != 0) {
    snapshot.reachable = snapshots_[0].reachable;
    snapshot.unreachable = snapshots_[0].unreachable;
  }
  measure_resident_memory(totals, snapshot);
  for_each_trend([&](const Account& account, Trend& trend) {
    trend.history[size_] = static_cast<uint64_t>(account.reachable.bytes);
  });
  snapshots_[size_++] = snapshot;
}

void Growth::halve() {
  size_ /= 2;
  for (size_t index = 0; index < size_; ++index) snapshots_[index] = snapshots_[2 * index];
  for_each_trend([&](const Account&, Trend& trend) {
    for (size_t index = 0; index < size_; ++index) trend.history[index] = trend.history[2 * index];
  });
  gap_us_ = snapshots_[size_ - 1].time_us / size_;
}

void Growth::restart() {
  snapshots_[0] = snapshots_[size_ - 1];
  snapshots_[0].time_us = gap_us_ = 0;
  size_ = 1;
  for_each_trend([](const Account&, Trend& trend) { trend = {}; });
}

}  // namespace msgc::report
