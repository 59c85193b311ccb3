// Finding what keeps a block alive.
#pragma once

#include "base/text.h"
#include "heap/object.h"
#include "os/memory/array.h"
#include "roots/visitor.h"

namespace msgc::report {

struct RootChain {
  struct Link {
    Range block;
    Address place;  // of the pointer to it, in the root or in the block before
  };

  Skip skip = Skip::none;
  // Empty if nothing reaches the block. Otherwise the block itself comes first, and what the root
  // points to last.
  os::ScopedArray<Link> links;
  roots::Origin::Kind root_kind{};
  int root_thread = 0;
  Text root_name;
};

// Stops the world and finds a shortest chain from the most lasting sort of root that has one: data
// before stacks, and other threads before the caller. The caller's own copies of the target's
// address do not count.
void find_root_chain(const heap::Object& target, RootChain& chain);

}  // namespace msgc::report
