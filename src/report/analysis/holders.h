// Which root holds the objects of each stack that has grown large.
//
// The search has a pause of its own, so it is made only when a large stack is new or has doubled,
// and it ends as soon as it has met a fair part of each.
#pragma once

#include "collector/collector.h"
#include "report/samples/samples.h"

namespace msgc::report {

// Whether some stack that matters has no known holder; or, with `or_stale`, has doubled since.
bool wants_holders(const collector::Statistics& totals, bool or_stale);

// The caller does not hold the collector's lock.
void find_holders(collector::Collector& collector, const Samples& samples);

}  // namespace msgc::report
