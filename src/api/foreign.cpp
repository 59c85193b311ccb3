// A foreign block may be from glibc, by way of __libc_malloc or dlsym; from an allocator that the
// program links or a plugin brings; or from the glibc of another namespace. Only glibc's blocks can
// be recognised, by their headers, and it is also glibc that reports a pointer that nobody owns.

#include "api/foreign.h"

#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <optional>

#include "api/memory.h"
#include "collector/instance.h"
#include "os/module.h"
#include "os/sandbox/seccomp.h"

extern "C" void* __curbrk;

namespace msgc::api {
namespace {

// The two words before a block of glibc's.
struct ChunkHeader {
  size_t previous_size;
  size_t size_and_flags;

  size_t size() const { return size_and_flags & ~size_t{7}; }
  bool is_mapped_alone() const { return (size_and_flags & 2) != 0; }
  bool is_in_thread_arena() const { return (size_and_flags & 4) != 0; }
};

bool is_readable(Address address) {
  // With a bad `how` this only reads the set.
  return os::syscall(SYS_rt_sigprocmask, -1, address, nullptr, sizeof(uint64_t)) == -EINVAL;
}

bool is_in_break(Address address) {
  // The break lies above the executable's own segments.
  return address < address_of(__curbrk) && address > address_of(_r_debug.r_map->l_ld);
}

const ChunkHeader* header_of(void* pointer) {
  const Address header = address_of(pointer) - sizeof(ChunkHeader);
  if (header % sizeof(ChunkHeader) != 0) return nullptr;
  const bool same_page = address_of(pointer) % os::page_size() != 0;
  return same_page || is_readable(header) ? pointer_to<ChunkHeader>(header) : nullptr;
}

// Whether it has a mapping of its own or is in a thread's arena. Any copy of glibc can free those.
bool is_mapped_by_glibc(const ChunkHeader& header) {
  const Address chunk = address_of(&header);
  if (header.is_mapped_alone()) {
    // From 2.43 on, the offset's lowest bit is a flag, and the size stops a header short of the
    // end.
    const size_t offset = header.previous_size & ~size_t{1};
    const size_t to_end = -(chunk + header.size()) % os::page_size();
    return !header.is_in_thread_arena() && header.size() != 0 && header.size() < 1024 * kGiB &&
           offset < kGiB && (chunk - offset) % os::page_size() == 0 &&
           (to_end == 0 || to_end == sizeof(ChunkHeader));
  }
  // Such an arena is made of aligned parts, each of which starts with the address of the first.
  constexpr size_t kPartSize = 64 * kMiB;
  const Address part = align_down(chunk, kPartSize);
  if (!header.is_in_thread_arena() || header.size() >= kPartSize || !is_readable(part))
    return false;
  const auto* words = pointer_to<size_t>(part);
  return words[0] > kPartSize && words[0] % kPartSize < 128 && chunk - part < words[2];
}

// The main arena of a glibc that dlmopen loaded. With several, the last is as good a guess as any:
// glibc gives the program no better. Before 2.35 the loader does not list other namespaces.
std::optional<os::Module> libc_of_other_namespace() {
  struct Namespace {
    r_debug base;
    const Namespace* next;  // from version 2 on
  };
  const Namespace* space = nullptr;
  for (const Elf64_Dyn* entry = _r_debug.r_map->l_ld; entry->d_tag != DT_NULL; ++entry) {
    if (entry->d_tag == DT_DEBUG) space = pointer_to<Namespace>(entry->d_un.d_ptr);
  }
  std::optional<os::Module> found;
  while (space != nullptr && space->base.r_version >= 2 && (space = space->next) != nullptr) {
    for (const link_map* map = space->base.r_map; map != nullptr; map = map->l_next) {
      if (os::Module(*map).is_libc()) found = os::Module(*map);
    }
  }
  return found;
}

os::Module owner_of(void* pointer) {
  if (is_in_break(address_of(pointer))) return os::libc();
  const ChunkHeader* const header = header_of(pointer);
  if (header != nullptr && is_mapped_by_glibc(*header)) return os::libc();
  std::optional<os::Module> owner;
  bool after_us = false;
  os::for_each_module([&](const os::Module& module) {
    // Before 2.32 the loader exports the malloc that it starts up with.
    if (after_us && !module.is_libc() && !module.is_loader() && module.find("malloc") != nullptr &&
        module.find("free") != nullptr) {
      owner = module;
    }
    after_us |= module.is_ours();
    return owner.has_value();
  });
  if (!owner) owner = libc_of_other_namespace();
  return owner ? *owner : os::libc();
}

template <typename Function>
Function* glibc(std::string_view name) {
  return reinterpret_cast<Function*>(os::libc().find(name));
}

bool is_heap_confined() {
  return !os::seccomp_allows(SYS_mmap, {1L << 46, kMiB, PROT_READ | PROT_WRITE,
                                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0});
}

}  // namespace

void* function_of_owner(void* pointer, std::string_view name) {
  return owner_of(pointer).find(name);
}

void free_foreign(void* pointer) {
  const int saved_errno = errno;
  reinterpret_cast<decltype(&free)>(function_of_owner(pointer, "free"))(pointer);
  errno = saved_errno;
}

void* reallocate_foreign(void* pointer, size_t size) {
  const auto function = reinterpret_cast<decltype(&realloc)>(function_of_owner(pointer, "realloc"));
  return (function != nullptr ? function : glibc<decltype(realloc)>("realloc"))(pointer, size);
}

size_t foreign_size(void* pointer) {
  void* const function = function_of_owner(pointer, "malloc_usable_size");
  return function != nullptr ? reinterpret_cast<size_t (*)(void*)>(function)(pointer) : 0;
}

void* allocate_in_sandbox(const collector::Request& request) {
  if (!is_heap_confined()) return nullptr;
  void* const block = glibc<decltype(memalign)>("memalign")(request.alignment, request.size);
  return block != nullptr && request.zeroed ? std::memset(block, 0, request.size) : block;
}

void* reallocate_in_sandbox(void* pointer, size_t size) {
  void* const moved = allocate_in_sandbox({size});
  if (moved == nullptr) return nullptr;
  std::memcpy(moved, pointer, std::min(size, heap::find_object(address_of(pointer)).size));
  deallocate(pointer);
  return moved;
}

void prepare_for_sandbox() {
  if (os::has_known_seccomp_filter()) return;
  const int saved_errno = errno;
  glibc<decltype(free)>("free")(glibc<decltype(malloc)>("malloc")(1));
  errno = saved_errno;
}

// A program that defines some of the malloc family on top of glibc's own names passes these the
// blocks that the rest of the family gave it.
extern "C" MSGC_EXPORT void __libc_free(void* pointer) {
  if (heap::contains(address_of(pointer))) return deallocate(pointer);
  glibc<decltype(free)>("free")(pointer);
}

extern "C" MSGC_EXPORT void* __libc_realloc(void* pointer, size_t size) {
  if (!heap::contains(address_of(pointer)))
    return glibc<decltype(realloc)>("realloc")(pointer, size);
  if (size == 0) {
    deallocate(pointer);
    return nullptr;
  }
  void* const moved = collector::reallocate(the_collector, pointer, size);
  if (moved == nullptr) errno = ENOMEM;
  return moved;
}

// Old programs' name for free.
extern "C" MSGC_EXPORT void cfree(void* pointer) { deallocate(pointer); }

}  // namespace msgc::api
