// Keeping the statistics.
#pragma once

#include "collector/client.h"

namespace msgc::collector {

// These are for the holder of the collector's lock.
void tally_pause(uint64_t nanoseconds);
void tally_cycle(const Cycle& cycle);
void tally_fallback(std::string_view reason);
// A forked child counts its own cycles.
void reset_tally();

// In this process or, before a fork, in its parent.
bool has_reclaimed_anything();

}  // namespace msgc::collector
