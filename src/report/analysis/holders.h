// Which root holds the blocks of each site that has grown large.
//
// A breadth-first search from all roots at once gives each block the root that is nearest to it.
// Data comes before stacks, which only borrow what a variable owns. The search has a pause of its
// own, so it is made only when a large site is new or has doubled, and it ends as soon as it has
// met a fair part of each.
#pragma once

#include "report/samples/samples.h"

namespace msgc::report {

// Whether some site that matters has no known holder; or, with `or_stale`, has doubled since.
bool wants_holders(bool or_stale);

// The caller does not hold the collector's lock.
void find_holders(const Samples& samples);

}  // namespace msgc::report
