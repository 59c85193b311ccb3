// Charts over time, as inline SVG.
#pragma once

#include <string>
#include <vector>

#include "cli/records/record.h"

namespace msgc::cli {

struct Series {
  const char* label;
  std::vector<std::pair<uint64_t, uint64_t>> points;  // microseconds, and the value then
};

// Sizes are drawn as lines, and times as one bar for each moment.
enum class Quantity { size, time };

std::string draw_chart(const std::string& title, Quantity quantity,
                       const std::vector<Series>& series);

// A line the size of a word, with a value for each snapshot. Empty if there are none.
std::string draw_sparkline(const std::vector<Snapshot>& snapshots,
                           const std::vector<uint64_t>& values);

}  // namespace msgc::cli
