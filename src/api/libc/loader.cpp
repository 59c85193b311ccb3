// Lookups that would find libc's functions before ours.
//
// A plugin makes them under RTLD_DEEPBIND. Blocks pass between it and the program, so libc's own
// symbol table is made to point at our functions. Foreign function interfaces make them with dlsym
// and a library's handle, and there the answer is changed.

#include <dlfcn.h>
#include <sys/mman.h>

#include <algorithm>
#include <atomic>

#include "api/libc/wrapper.h"
#include "collector/exclusive.h"
#include "os/diagnostics.h"
#include "os/module.h"
#include "os/syscall.h"

namespace msgc::api {
namespace {

constinit std::atomic<bool> redirected = false;

// The segment that holds a module's symbols is its first, which starts with the ELF header.
bool protect_symbols(const os::Module& module, bool writable) {
  const auto headers = os::Module::segments_at(module.base());
  const auto first = std::ranges::find(headers, PT_LOAD, &Elf64_Phdr::p_type);
  const int protection =
      PROT_READ | (writable ? PROT_WRITE : 0) | ((first->p_flags & PF_X) != 0 ? PROT_EXEC : 0);
  return !os::failed(os::syscall(SYS_mprotect, module.base(), first->p_memsz, protection));
}

// What one of our functions has to do with blocks.
enum class Role : uint8_t { none, gives_blocks, serves_blocks };

Role role_of(std::string_view name) {
  if (name.ends_with("alloc") || name.ends_with("allocx") || name.ends_with("memalign"))
    return Role::gives_blocks;
  const bool serves =
      name.starts_with("malloc_") || name == "reallocarray" || name.find("free") != name.npos;
  return serves ? Role::serves_blocks : Role::none;
}

// Another preloaded library's wrapper that lies between ours and libc would be sent back to ours.
// We never pass an allocation on, so there it does no harm.
bool may_redirect(const os::Module& from, std::string_view name) {
  return role_of(name) != Role::none || os::find_next(name) == from.find(name);
}

void redirect_libc() {
  const collector::Exclusive one_at_a_time;
  if (redirected) return;
  const os::Module from = os::libc();
  if (protect_symbols(from, true)) {
    os::Module::ours().for_each_function([&](std::string_view name, Address ours) {
      if (!may_redirect(from, name)) return;
      const Address latest = address_of(from.find(name));
      from.for_each_definition(name, [&](const Elf64_Sym& symbol, bool) {
        const bool is_same_function = latest == 0 || from.base() + symbol.st_value == latest;
        if (ELF64_ST_TYPE(symbol.st_info) == STT_FUNC && is_same_function)
          from.redirect(symbol, ours);
        return false;
      });
    });
    protect_symbols(from, false);
  } else {
    os::warn(
        "a plugin loaded with RTLD_DEEPBIND uses libc's allocator, and must not free our blocks");
  }
  redirected = true;
}

void before_loading(int flags) {
  if ((flags & RTLD_DEEPBIND) != 0 && !redirected) redirect_libc();
}

// Other languages keep addresses in forms that no scan can see. So what they allocate for
// themselves stays with the allocator that they asked for, though they may release our blocks too.
void* stand_in_for(std::string_view name, void* found) {
  const os::Module ours = os::Module::ours();
  void* const wrapper = ours.find(name);
  if (wrapper == nullptr) return found;
  if (found == os::libc().find(name)) {
    if (name == "free") return ours.find("__libc_free");
    if (name == "realloc") return ours.find("__libc_realloc");
  }
  return role_of(name) != Role::gives_blocks && found == os::find_next(name) ? wrapper : found;
}

void* look_up_by_handle(void* handle, const char* name) {
  void* const found = MSGC_NEXT(dlsym)(handle, name);
  return found != nullptr ? stand_in_for(name, found) : nullptr;
}

}  // namespace

// These jump, because the loader takes $ORIGIN, the run path and the namespace from the caller.

MSGC_JUMPING_WRAPPER(dlopen, const char*, int flags) {
  before_loading(flags);
  return MSGC_NEXT_ADDRESS(dlopen);
}

MSGC_JUMPING_WRAPPER(dlsym, void* handle) {
  if (handle == RTLD_DEFAULT || handle == RTLD_NEXT) return MSGC_NEXT_ADDRESS(dlsym);
  return reinterpret_cast<void*>(&look_up_by_handle);
}

MSGC_JUMPING_WRAPPER(dlmopen, Lmid_t space, const char*, int flags) {
  if (space == LM_ID_BASE) before_loading(flags);
  return MSGC_NEXT_ADDRESS(dlmopen);
}

}  // namespace msgc::api
