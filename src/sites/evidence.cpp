#include "sites/evidence.h"

#include "heap/lookup.h"
#include "sites/judge.h"
#include "sites/roles.h"

namespace msgc::sites {

// It never stops. From now on every allocation sets its slot's tag, so no tag outlasts its object.
void Evidence::start_recording() {
  if (is_recording() || !attribution_.start()) return;
  store_relaxed(unrecorded_below_, 0);
  __atomic_store_n(&recorded_below_, heap::kMaxTabledSize, __ATOMIC_RELEASE);
}

void Evidence::note_module(const os::Module& module) {
  if (is_recording()) return;
  const Role role = role_of(module);
  if (role == Role::kept || (role == Role::linked && settings_.needs_evidence)) start_recording();
}

void Evidence::entrust(const heap::Object& object) {
  if (!settings_.needs_evidence || !heap::kind_traits[object.kind].tagged) return;
  start_recording();
  if (is_recording()) heap::set_tag(object, Sites::kEntrusted);
}

void Evidence::note_use(SiteId site) {
  if (!sites_.protect(site)) return;
  forget_looks();
  // Or the untagged site would protect all that its size class ever holds.
  if (Sites::is_untagged(site)) start_recording();
}

SiteId Evidence::lasting_site(const heap::Object& object) const {
  if (!is_recording() && protected_sites() == 0) return kNoSite;
  const SiteId site = Sites::id_of(object);
  const bool lasts = site == Sites::kEntrusted ||
                     (protected_sites() != 0 && sites_[site].standing == Standing::hiding);
  return lasts ? site : kNoSite;
}

void Evidence::mark_protected(trace::Tracer& tracer) const {
  if (protected_sites() == 0) return;
  heap::for_each_object([&](const heap::Object& object) {
    if (!heap::is_marked(object) && sites_[Sites::id_of(object)].standing == Standing::hiding)
      tracer.mark(object.begin);
  });
  tracer.drain();
}

size_t Evidence::judge(heap::Census& census, const trace::PointerShape& shape,
                       std::span<const Address> dead_stack_words, bool is_last_resort) {
  // Many programs lose a little as they start, and never again.
  constexpr size_t kRecordFrom = kMiB;
  const Judge::Result result =
      Judge(sites_, clearance_, shape, dead_stack_words)
          .look(census.scanned_bytes + census.pointer_free_bytes,
                is_last_resort ? std::optional(refused_size_.load()) : std::nullopt);
  census.unreachable_bytes -= std::min(census.unreachable_bytes, result.reclaimed_bytes);
  census.reclaimed_bytes += result.reclaimed_bytes;
  if (result.untagged_bytes >= kRecordFrom) start_recording();
  return result.held_bytes;
}

}  // namespace msgc::sites
