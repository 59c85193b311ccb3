// Finding the site of an allocation.
//
// The site is the first frame that is not in this library or in a runtime, so it is seen through
// strdup, operator new and their like. If that frame is in a function small enough to be a wrapper
// such as xmalloc, up to two of its callers are part of the site as well.
//
// What is learnt of a return address is cached in one word: either the site, or how to step to the
// next frame. So an allocation costs one load for each frame.
#pragma once

#include "os/unwind/frame_rule.h"
#include "sites/sites.h"

namespace msgc::sites {

// Stands for every site in a module whose blocks are never reclaimed.
inline constexpr SiteId kKeptSite = kMaxSites;

class Attribution : Pinned {
 public:
  // Returns false if there is no memory. Call it before the two below.
  bool start() { return __atomic_load_n(&cache_, __ATOMIC_ACQUIRE) != nullptr || make_cache(); }

  // The site, if the frame itself is known to be one with a tag. Or else at least kMaxSites.
  MSGC_INLINE uint64_t find_direct(Address return_address) const {
    return load_relaxed(cache_[return_address % kCacheSize]) ^ return_address << kValueBits;
  }

  // Takes no lock unless the site is new. kNoSite if there is no telling. The frame's registers
  // are passed one by one, so that they stay in registers.
  SiteId find(Sites& sites, Address return_address, Address stack_pointer, Address frame_pointer);

  // A module has been unloaded, and other code may take its addresses.
  void forget();

 private:
  // An entry is a 47-bit key above a value. The key is a return address, mixed with those of the
  // wrappers that it has called.
  static constexpr unsigned kValueBits = 17;
  static constexpr size_t kCacheSize = 1 << 14;

  class Value;
  struct Trail;
  bool make_cache();
  uint64_t find_entry(Sites& sites, Address return_address, Trail trail);
  static Value learn(Sites& sites, Address return_address, const Trail& trail);

  uint64_t* cache_ = nullptr;
};

}  // namespace msgc::sites
