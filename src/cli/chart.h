// Charts over time, as inline SVG.
#pragma once

#include <string>
#include <vector>

#include "cli/record.h"

namespace msgc::cli {

struct Series {
  const char* label;
  uint64_t Moment::*value;
};

// Sizes are drawn as lines, and times as one bar for each moment.
enum class Quantity { size, time };

std::string draw_chart(const std::string& title, const std::vector<Moment>& timeline,
                       Quantity quantity, const std::vector<Series>& series);

}  // namespace msgc::cli
