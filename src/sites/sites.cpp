#include "sites/sites.h"

#include "os/threads/no_stop.h"

namespace msgc::sites {

// Zeroed memory is a chunk of innocent sites.
bool Sites::make_room() {
  if (end_ == kMaxSites) return false;
  Site*& chunk = chunks_[end_ / kChunkSize];
  if (chunk == nullptr)
    chunk = static_cast<Site*>(os::allocate_metadata(kChunkSize * sizeof(Site)));
  return chunk != nullptr;
}

bool Sites::start() {
  if (end() != 0) return true;
  const os::NoStop no_stop;
  const os::Guard guard(lock_);
  if (end_ == 0 && make_room()) {
    (*this)[kEntrusted].standing = Standing::trusted;
    end_ = kEntrusted + 1;
  }
  return end_ != 0;
}

SiteId Sites::find_or_add(Address key, Address family, bool trusted) {
  if (!start()) return kNoSite;
  const os::NoStop no_stop;
  const os::Guard guard(lock_);
  if (const SiteId* const known = by_key_.find(key)) return *known;
  const auto id = static_cast<SiteId>(end_);
  if (!make_room() || by_key_.insert(key, id) == nullptr) return kNoSite;
  Site& site = (*this)[id];
  site.family = family;
  if (trusted) site.standing = Standing::trusted;
  if (hiding_families_.find(family) != nullptr) site.standing = Standing::hiding;
  ++end_;
  return id;
}

bool Sites::protect(SiteId id) {
  if (!start() || (*this)[id].standing == Standing::hiding) return false;
  const os::NoStop no_stop;
  const os::Guard guard(lock_);
  Site& site = (*this)[id];
  if (site.standing.exchange(Standing::hiding) == Standing::hiding) return false;
  ++revision_;
  if (hiding_families_.find(site.family) == nullptr || site.family == 0) ++protected_count_;
  if (site.family == 0) return true;
  hiding_families_.insert(site.family, true);
  for (size_t other = kEntrusted + 1; other < end_; ++other) {
    Site& relative = (*this)[other];
    Standing innocent = Standing::innocent;
    if (relative.family == site.family)
      relative.standing.compare_exchange_strong(innocent, Standing::hiding);
  }
  return true;
}

void Sites::protect_alone(Site& site) {
  Standing innocent = Standing::innocent;
  if (site.standing.compare_exchange_strong(innocent, Standing::hiding)) ++protected_count_;
}

}  // namespace msgc::sites
