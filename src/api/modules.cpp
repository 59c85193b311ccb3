#include "api/modules.h"

#include "os/diagnostics.h"

// The linker's bounds of this library's code.
extern "C" MSGC_INTERNAL const char __ehdr_start[], __etext[];

namespace msgc::api {
namespace {

// Before glibc 2.34 some of its functions are in libraries of their own, which can come after it.
void* find_after_libc(std::string_view name) {
  void* found = nullptr;
  bool after_libc = false;
  for_each_module(0, [&](const Module& module, bool) {
    if (after_libc && !module.is_ours()) found = module.find(name);
    after_libc |= module.is_libc();
    return found != nullptr;
  });
  return found;
}

}  // namespace

void* find_next(std::string_view name) {
  bool after_us = false;
  for (const link_map* map = _r_debug.r_map; map != nullptr; map = map->l_next) {
    const Module module(*map);
    after_us |= module.is_libc();
    if (void* const found = after_us ? module.find(name) : nullptr) return found;
    if (module.is_libc()) return find_after_libc(name);
    after_us |= module.is_ours();
  }
  return nullptr;
}

Module libc() {
  static constinit const link_map* known = nullptr;
  const link_map* const first = load_relaxed(known);
  for (const link_map* map = first != nullptr ? first : _r_debug.r_map; map != nullptr;
       map = map->l_next) {
    const Module module(*map);
    if (!module.is_libc()) continue;
    if (first == nullptr) store_relaxed(known, map);
    return module;
  }
  os::fatal("this program does not use glibc");
}

void for_each_module(Address address, FunctionRef<bool(const Module&, bool)> visit) {
  const auto look = [&](const dl_phdr_info& info) {
    const Elf64_Dyn* dynamic = nullptr;
    bool holds_address = false;
    for (const Elf64_Phdr& header : std::span(info.dlpi_phdr, info.dlpi_phnum)) {
      const Address start = info.dlpi_addr + header.p_vaddr;
      if (header.p_type == PT_DYNAMIC) dynamic = pointer_to<Elf64_Dyn>(start);
      if (header.p_type == PT_LOAD) holds_address |= address - start < header.p_memsz;
    }
    return visit(Module(info.dlpi_addr, dynamic), holds_address);
  };
  FunctionRef<bool(const dl_phdr_info&)> callback = look;
  dl_iterate_phdr(
      [](dl_phdr_info* info, size_t, void* data) {
        return (*static_cast<decltype(callback)*>(data))(*info) ? 1 : 0;
      },
      &callback);
}

void* find_in_other_module(std::string_view name) {
  void* found = nullptr;
  for_each_module(0, [&](const Module& module, bool) {
    if (!module.is_ours()) found = module.find(name);
    return found != nullptr;
  });
  return found;
}

bool is_our_code(const void* function) {
  return Range{address_of(__ehdr_start), address_of(__etext)}.contains(address_of(function));
}

}  // namespace msgc::api
