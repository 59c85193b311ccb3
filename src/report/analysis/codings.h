// Looking for pointers that are stored as offsets, shifted, or a little before their block.
//
// A program that only reads through such a pointer gives no other sign. Every reachable word is
// decoded in each way, and counts as a hit if the result is the very start of a block that was
// found unreachable. Ordinary numbers hit too, so a site is accused only if most of its lost blocks
// are hit in one way, and chance cannot explain that.
#pragma once

#include "collector/collector.h"
#include "report/samples/samples.h"

namespace msgc::report {

// For use just after a collection, without the collector's lock. Sets `coded` in the accounts of
// the sites that it accuses, and returns whether one of them is new.
bool find_coded_pointers(collector::Collector& collector, const Samples& samples);

}  // namespace msgc::report
