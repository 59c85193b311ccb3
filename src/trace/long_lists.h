// Cutting a long list into pieces that can be marked side by side.
//
// Each node of a list in random order is a miss in the cache that nothing can overlap. So one in 64
// of the unmarked objects that could be its nodes is taken as a landmark, live or not, and the
// links from many landmarks to the next are followed at once. That gives a list of landmarks which
// is short enough to walk. Every one on the way from the real list's head is reachable.
#pragma once

#include "base/base.h"

namespace msgc::trace {

// `head` is in a marked object that has yet to be scanned, and which a marker has got to after
// `effort` nodes. If a list goes on from there, and that effort justifies the search, this visits
// nodes that are spread along it, and returns true. `visit` marks them. A link that
// `takes_interior` pointers may point to any byte of a node.
bool find_nodes_ahead(Address head, size_t effort, bool takes_interior,
                      FunctionRef<void(Address)> visit);

}  // namespace msgc::trace
