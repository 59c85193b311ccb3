// Weak links: words that are set to 0 when an object becomes unreachable. They are cleared while
// the world is stopped, so a plain load yields either 0 or a pointer that the next scan will see.
#pragma once

#include "collector/observers.h"
#include "os/memory/address_map.h"

namespace msgc::collector {

struct WeakLink {
  Address word;    // where the link is: anywhere, but one in the heap ends with its object
  Address target;  // a link to something outside the heap is never cleared
};

// Guarded by the collector's lock. Call start_finalization before adding to them.
struct WeakLinks {
  using Table = os::AddressMap<WeakLink>;

  // Cleared before finalizers are chosen. The first is keyed by `word`. The second is keyed by
  // `target`, which is watched, so that freeing the target clears the link too.
  Table by_word;
  Table by_target;
  // Cleared only once no finalizer can bring the target back. Keyed by `word`.
  Table long_by_word;
};
MSGC_INTERNAL extern constinit WeakLinks weak_links;

// The steps of a collection, which finalizers.cpp takes in order. The world is stopped.

// A cycle that reclaims nothing leaves the links alone. The program can still follow them, so
// their targets count as reachable.
void mark_weak_targets(Tracer& tracer);

// An object that awaits its second look loses its links too. Otherwise the program could fetch it,
// and free it, and be taken for one that hides pointers.
void clear_short_links();

// Also forgets the links whose own memory is about to be reclaimed.
void clear_long_links(const CycleInfo& cycle);

// The program is freeing `object`. The caller holds the collector's lock.
void clear_link_to(Address object);

bool has_weak_links();

}  // namespace msgc::collector
