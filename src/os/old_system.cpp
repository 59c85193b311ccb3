// The functions that old_system.h declares. On a newer system this file is empty.
#ifdef _dl_find_object
#undef _dl_find_object
#undef strerrordesc_np

#include <link.h>

#include <algorithm>
#include <cstring>
#include <span>

#include "os/memory/zone.h"

extern "C" {
[[gnu::weak]] int _dl_find_object(void* address, dl_find_object* found);
[[gnu::weak]] const char* strerrordesc_np(int error) noexcept;
}

namespace msgc::os {
namespace {

// `result` comes with the address that is sought as its start.
int describe_if_holder(dl_phdr_info* module, size_t, void* result) {
  auto& found = *static_cast<dl_find_object*>(result);
  Range mapped{UINTPTR_MAX, 0};
  Address dynamic = 0;
  Address unwind_tables = 0;
  for (const Elf64_Phdr& header : std::span(module->dlpi_phdr, module->dlpi_phnum)) {
    const Address start = module->dlpi_addr + header.p_vaddr;
    if (header.p_type == PT_DYNAMIC) dynamic = start;
    if (header.p_type == PT_GNU_EH_FRAME) unwind_tables = start;
    if (header.p_type != PT_LOAD) continue;
    mapped = {std::min(mapped.begin, align_down(start, page_size())),
              std::max(mapped.end, start + header.p_memsz)};
  }
  if (!mapped.contains(address_of(found.dlfo_map_start))) return 0;
  link_map* map = _r_debug.r_map;
  while (map != nullptr && address_of(map->l_ld) != dynamic) map = map->l_next;
  found = {0, pointer_to(mapped.begin), pointer_to(mapped.end), map, pointer_to(unwind_tables), {}};
  return 1;
}

}  // namespace
}  // namespace msgc::os

// Unlike the real one, the substitute takes the loader's lock.
int msgc_find_object(void* address, dl_find_object* found) {
  if (_dl_find_object != nullptr) return _dl_find_object(address, found);
  *found = {0, address, nullptr, nullptr, nullptr, {}};
  dl_iterate_phdr(msgc::os::describe_if_holder, found);
  return found->dlfo_link_map != nullptr ? 0 : -1;
}

const char* msgc_describe_error(int error) {
  return strerrordesc_np != nullptr ? strerrordesc_np(error) : std::strerror(error);
}

#endif
