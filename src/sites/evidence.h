// The rule of evidence: unreachable is not proof of dead.
//
// A collection that nobody asked for reclaims an object only if its site keeps losing memory and
// has never been seen to use what it lost. Recording sites costs each allocation a little, so it
// starts only once the process has lost memory, or has loaded a module whose blocks need a rule of
// their own. Large objects always have a site. What was lost without one stays.
#pragma once

#include "heap/sweep.h"
#include "os/module.h"
#include "os/threads/lock.h"
#include "policy/settings.h"
#include "sites/attribution.h"
#include "sites/clearance.h"
#include "trace/pointers/shape.h"
#include "trace/tracer.h"

namespace msgc::sites {

class Evidence : Pinned {
 public:
  explicit constexpr Evidence(const policy::Settings& settings) : settings_(settings) {}

  // The fast paths compare a request's size with these: the first is 0 while sites are recorded,
  // and the second until then.
  MSGC_INLINE size_t unrecorded_below() const { return load_relaxed(unrecorded_below_); }
  MSGC_INLINE size_t recorded_below() const { return load_relaxed(recorded_below_); }
  bool is_recording() const { return recorded_below() != 0; }
  const Attribution& attribution() const { return attribution_; }

  // The site of the allocation that `frame` is making; kKeptSite; or kNoSite.
  MSGC_INLINE SiteId find_site(const arch::Frame& frame) {
    return attribution_.start() ? attribution_.find(sites_, frame.return_address,
                                                    frame.stack_pointer, frame.frame_pointer)
                                : kNoSite;
  }

  void start_recording();
  // Null if the object has no site of its own.
  const Site* site_of(const heap::Object& object) const {
    const SiteId id = Sites::id_of(object);
    return id > Sites::kEntrusted && id < sites_.end() ? &sites_[id] : nullptr;
  }

  // A face calls this for each module before any of its code runs.
  void note_module(const os::Module& module);
  void note_unloading() { attribution_.forget(); }

  // The program has handed this object to the collector, so it needs no evidence.
  void entrust(const heap::Object& object);

  // The program has freed or resized an object of this site's that was found unreachable.
  void note_use(SiteId site);
  // An object of this site's has a larger slot than its size called for.
  void note_slack(SiteId site) {
    if (site > Sites::kEntrusted && site != kKeptSite && !sites_[site].has_slack)
      sites_[site].has_slack = true;
  }
  // The site of an object that is known to be hidden or handed over, which resizing does not
  // change. Otherwise kNoSite.
  SiteId lasting_site(const heap::Object& object) const;
  size_t protected_sites() const { return sites_.protected_count(); }

  // For a collection that needs no evidence, once its marking is complete: marks the objects of
  // protected sites, and all that they reach.
  void mark_protected(trace::Tracer& tracer) const;

  // The last resort that follows is for a request of this size.
  void note_refusal(size_t size) { refused_size_ = size; }

  // For one that does, after its census: reclaims what it may, and moves that within the census.
  // Returns the bytes that are kept for want of evidence.
  size_t judge(heap::Census& census, const trace::PointerShape& shape,
               std::span<const Address> dead_stack_words, bool is_last_resort);
  // The judge is reading live memory, which takes about as long as several markings.
  bool is_searching() const { return clearance_.is_searching(); }

 private:
  size_t unrecorded_below_ = heap::kMaxTabledSize;
  size_t recorded_below_ = 0;
  Attribution attribution_;
  const policy::Settings& settings_;
  Sites sites_;
  Clearance clearance_;
  std::atomic<size_t> refused_size_{0};
};

}  // namespace msgc::sites
