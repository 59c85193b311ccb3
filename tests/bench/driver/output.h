// The forms in which results are shown.
#pragma once

#include "driver/measure.h"

namespace bench {

// About three significant digits, with no exponent.
std::string rounded(double value);

// A heading, and a table for each of the benchmark's metrics. Summary rows meet their goals only
// if `complete`, that is if no workload was left out.
std::string markdown(const Results& results, bool complete);

// An SVG picture of time and peak memory, as ratios to each benchmark's first peer.
std::string chart(const std::vector<Results>& all);

}  // namespace bench
