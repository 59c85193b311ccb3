#include "sites/evidence.h"

#include "collector/collector.h"
#include "heap/lookup.h"
#include "sites/judge.h"
#include "sites/roles.h"

namespace msgc::collector {

constinit Evidence evidence;

// It never stops. From now on every allocation sets its slot's tag, so no tag outlasts its object.
void Evidence::start_recording() {
  if (is_recording() || !attribution_.start()) return;
  store_relaxed(unrecorded_below_, 0);
  __atomic_store_n(&recorded_below_, heap::kMaxTabledSize, __ATOMIC_RELEASE);
}

void Evidence::note_module(const os::Module& module) {
  if (is_recording()) return;
  const Role role = role_of(module);
  if (role == Role::kept || (role == Role::linked && settings().needs_evidence)) start_recording();
}

void Evidence::entrust(const heap::Object& object) {
  if (!settings().needs_evidence || !heap::kind_traits[object.kind].tagged) return;
  evidence.start_recording();
  if (evidence.is_recording()) heap::set_tag(object, Sites::kEntrusted);
}

void Evidence::note_use(SiteId site) {
  if (!sites_.protect(site)) return;
  forget_looks();
  // Or the stand-in would protect all that its size class ever holds.
  if (Sites::is_stand_in(site)) start_recording();
}

SiteId Evidence::lasting_site(const heap::Object& object) const {
  if (!is_recording() && protected_sites() == 0) return kNoSite;
  const SiteId site = Sites::id_of(object);
  const bool lasts = site == Sites::kEntrusted ||
                     (protected_sites() != 0 && sites_[site].standing == Standing::hiding);
  return lasts ? site : kNoSite;
}

void Evidence::mark_protected(Tracer& tracer) const {
  if (protected_sites() == 0) return;
  heap::for_each_object([&](const heap::Object& object) {
    if (!heap::is_marked(object) && sites_[Sites::id_of(object)].standing == Standing::hiding)
      tracer.mark(object.begin);
  });
  tracer.drain();
}

size_t Evidence::judge(heap::Census& census, const trace::PointerShape& shape,
                       std::span<const Address> dead_stack_words) {
  // Many programs lose a little as they start, and never again.
  constexpr size_t kRecordFrom = kMiB;
  const Judge::Result result =
      Judge(sites_, shape, dead_stack_words).look(census.scanned_bytes + census.pointer_free_bytes);
  census.unreachable_bytes -= std::min(census.unreachable_bytes, result.reclaimed_bytes);
  census.reclaimed_bytes += result.reclaimed_bytes;
  if (result.untagged_bytes >= kRecordFrom) start_recording();
  return result.held_bytes;
}

}  // namespace msgc::collector
