// Charging the reporter's stacks with what the library's search for coded addresses finds.
#pragma once

#include "collector/collector.h"
#include "report/samples/samples.h"

namespace msgc::report {

// For use just after a collection, without the collector's lock. Sets `coded` in the accounts of
// the stacks that it accuses, and returns whether one of them is new.
bool find_coded_pointers(collector::Collector& collector, const Samples& samples);

}  // namespace msgc::report
