// Finding the site of an allocation.
//
// The site is the first frame that is not in this library or in a runtime, so it is seen through
// strdup, operator new and their like. If that frame is in a function small enough to be a wrapper
// such as xmalloc, up to two of its callers are part of the site as well.
//
// What is learnt of a return address is cached in one word: either the site, or how to step to the
// next frame. So an allocation costs one load for each frame.
#pragma once

#include "collector/evidence/sites.h"
#include "os/cpu/frame_rule.h"

namespace msgc::collector {

// Stands for every site in a module whose blocks are never reclaimed.
inline constexpr SiteId kKeptSite = kMaxSites;

class Attribution : Pinned {
 public:
  // Returns false if there is no memory. Call it before the two below.
  bool start();

  // Succeeds if the frame itself is known to be a site with a tag.
  MSGC_INLINE bool try_direct(Address return_address, SiteId& site) const {
    const uint64_t entry = load_relaxed(cache_[return_address % kCacheSize]);
    site = static_cast<SiteId>(entry);
    return entry >> kSiteBits == return_address << (kValueBits - kSiteBits);
  }

  // Takes no lock unless the site is new. kNoSite if there is no telling.
  SiteId find(Sites& sites, os::Frame frame);

  // A module has been unloaded, and other code may take its addresses.
  void forget();

 private:
  // An entry is a 47-bit key above a value. The key is a return address, mixed with those of the
  // wrappers that it has called.
  static constexpr unsigned kValueBits = 17;
  static constexpr unsigned kSiteBits = 15;
  static constexpr size_t kCacheSize = 1 << 14;
  static_assert(kMaxSites == 1 << kSiteBits);

  class Value;
  struct Trail;
  static Value learn(Sites& sites, Address return_address, const Trail& trail);

  uint64_t* cache_ = nullptr;
};

}  // namespace msgc::collector
