#include "api/loading.h"

#include <algorithm>

#include "collector/instance.h"

namespace msgc::api {
namespace {

// Guarded by the loader's lock.
constinit size_t modules_seen = 0;
constinit unsigned long long unloads_seen = 0;

bool is_in_loader(const void* code) {
  const auto segments = os::Module::segments_at(_r_debug.r_ldbase);
  return std::any_of(segments.begin(), segments.end(), [&](const Elf64_Phdr& segment) {
    return segment.p_type == PT_LOAD &&
           address_of(code) - _r_debug.r_ldbase - segment.p_vaddr < segment.p_memsz;
  });
}

// New modules come last in the loader's list.
int note_if_new(dl_phdr_info* info, size_t /*size*/, void* counter) {
  if (std::exchange(unloads_seen, info->dlpi_subs) != info->dlpi_subs) {
    the_collector.evidence().note_unloading();
    modules_seen = 0;
  }
  if (++*static_cast<size_t*>(counter) <= modules_seen) return 0;
  ++modules_seen;
  the_collector.evidence().note_module(os::Module(*info));
  return 0;
}

}  // namespace

void note_first_modules() {
  for (const link_map* map = _r_debug.r_map; map != nullptr; map = map->l_next)
    the_collector.evidence().note_module(os::Module(*map));
}

// Another thread might wait for the loader's lock while it holds one that the lock's owner wants.
void note_new_modules(const void* caller) {
  if (_r_debug.r_ldbase == 0 || !is_in_loader(caller)) return;
  the_collector.ensure_started();
  size_t count = 0;
  dl_iterate_phdr(note_if_new, &count);
}

}  // namespace msgc::api
