// What the client has asked for. What the user has set in MSGC_OPTIONS wins over it.
#pragma once

#include "boehm/abi.h"

namespace msgc::boehm {

// Written under the collector's lock.
struct Preferences {
  unsigned markers = 0;
  bool incremental = false;
  bool manual = false;          // no automatic collections
  Word free_space_divisor = 0;  // the exported variable, as it was last acted on
  size_t least_allocation = 1;  // between collections
};
MSGC_INTERNAL inline constinit Preferences preferences;

}  // namespace msgc::boehm
