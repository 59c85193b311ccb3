// Giving back the free pages inside blocks that are partly in use. No marker may be running.
#pragma once

#include "base/base.h"

namespace msgc::heap {

// Releases such pages at once, in time that follows the number of blocks which have changed.
// Returns whether there was one. The caller holds the collector's lock.
enum class Scavenged : uint8_t { sparse_blocks, all_blocks };
bool scavenge_now(Scavenged which);

// Called about once a second. Releases them in blocks that have lain still since the last call,
// unless their size class is being used up fast enough to need them soon. Gives up early once
// `interrupted` says so. Returns whether there was work, or will be at the next call.
bool scavenge_quiet_blocks(FunctionRef<bool()> interrupted);

}  // namespace msgc::heap
