#include "roots/added_ranges.h"

#include <algorithm>

#include "os/memory/array.h"

namespace msgc::roots {
namespace {

constinit os::Array<Range> ranges;

// Puts `pieces` in place of the ranges from `first` up to `last`.
bool replace(size_t first, size_t last, std::span<const Range> pieces) {
  const size_t size = ranges.size() - (last - first) + pieces.size();
  if (!ranges.reserve(size)) return false;
  if (ranges.begin() == nullptr) return true;
  std::memmove(&ranges[first + pieces.size()], &ranges[last],
               (ranges.size() - last) * sizeof(Range));
  std::copy(pieces.begin(), pieces.end(), &ranges[first]);
  ranges.truncate(size);
  return true;
}

// The indices of the ranges that overlap or touch `range`.
std::pair<size_t, size_t> neighbours_of(Range range) {
  const Range* const first = std::partition_point(
      ranges.begin(), ranges.end(), [&](Range other) { return other.end < range.begin; });
  const Range* const last = std::partition_point(
      ranges.begin(), ranges.end(), [&](Range other) { return other.begin <= range.end; });
  return {first - ranges.begin(), last - ranges.begin()};
}

}  // namespace

bool add_range(Range range) {
  if (range.empty()) return true;
  const auto [first, last] = neighbours_of(range);
  if (first != last) {
    range = {std::min(range.begin, ranges[first].begin), std::max(range.end, ranges[last - 1].end)};
  }
  return replace(first, last, {&range, 1});
}

bool remove_range(Range range) {
  const auto [first, last] = neighbours_of(range);
  if (range.empty() || first == last) return true;
  std::array<Range, 2> kept;
  size_t count = 0;
  for (const Range piece :
       {Range{ranges[first].begin, range.begin}, Range{range.end, ranges[last - 1].end}}) {
    if (!piece.empty()) kept[count++] = piece;
  }
  return replace(first, last, {kept.data(), count});
}

std::span<const Range> added_ranges() { return {ranges.begin(), ranges.size()}; }

}  // namespace msgc::roots
