// jemalloc's own functions, for programs that are linked to it. They mix these with malloc and
// free, so both have to be ours. mallctl and the like still go to jemalloc, whose heap stays empty.

#include <malloc.h>

#include <algorithm>
#include <cstring>

#include "api/foreign.h"
#include "api/memory.h"
#include "collector/instance.h"
#include "os/module.h"

namespace msgc::api {
namespace {

// The flags also name a thread cache, which is only a hint.
size_t alignment_of(int flags) { return std::max(size_t{1} << (flags & 0x3f), heap::kGranule); }
bool wants_zeros(int flags) { return (flags & 0x40) != 0; }
bool names_arena(int flags) { return (static_cast<unsigned>(flags) >> 20) != 0; }

bool is_ours(void* pointer) { return heap::contains(address_of(pointer)); }

size_t size_of(void* pointer) {
  if (const size_t size = heap::try_size(pointer)) return usable_size(size);
  return is_ours(pointer) ? usable_size(heap::find_object(address_of(pointer)).size)
                          : foreign_size(pointer);
}

// The usable size that a request would get; 0 if none could be that large.
size_t size_for(size_t size, int flags) {
  return usable_size(heap::rounded_size(std::max(size, size + kSpareBytes), alignment_of(flags)));
}

// The whole usable size is zeroed, because the program may use all of it.
void* allocate_with(size_t size, int flags) {
  if (flags == 0) return allocate(size);
  const size_t whole = size_for(size, flags);
  if (whole == 0) return nullptr;
  return allocate_or_fail(
      {.size = whole, .alignment = alignment_of(flags), .zeroed = wants_zeros(flags)});
}

// Returns the new usable size, or 0.
size_t resize(const heap::Object& object, size_t size, int flags) {
  void* const start = pointer_to(object.begin);
  if (object.begin % alignment_of(flags) != 0 ||
      !collector::resize_in_place(the_collector, object, size))
    return 0;
  const size_t usable = size_of(start);
  if (const size_t old = usable_size(object.size); wants_zeros(flags) && usable > old) {
    std::memset(pointer_to(object.begin + old), 0, usable - old);
  }
  return usable;
}

template <typename Function>
Function* owners(void* pointer, std::string_view name) {
  return is_ours(pointer) ? nullptr : reinterpret_cast<Function*>(function_of_owner(pointer, name));
}

}  // namespace

extern "C" {

MSGC_EXPORT void* mallocx(size_t size, int flags) {
  // An arena that the program made may be special memory, or be destroyed with all its blocks.
  if (void* const next = names_arena(flags) ? os::find_in_other_module("mallocx") : nullptr) {
    return reinterpret_cast<decltype(&mallocx)>(next)(size, flags);
  }
  return allocate_with(size, flags);
}

MSGC_EXPORT void* rallocx(void* pointer, size_t size, int flags) {
  if (const auto next = owners<decltype(rallocx)>(pointer, "rallocx")) {
    return next(pointer, size, flags);
  }
  if (is_ours(pointer)) {
    const heap::Object object = collector::claim(the_collector, pointer, "rallocx");
    // The usable size must be what nallocx says.
    const size_t wanted = size_for(size, flags);
    if (object && wanted != 0 && resize(object, wanted, flags) == wanted) return pointer;
  }
  void* const moved = mallocx(size, flags);
  if (moved == nullptr) return nullptr;
  std::memcpy(moved, pointer, std::min(size_of(moved), size_of(pointer)));
  deallocate(pointer);
  return moved;
}

MSGC_EXPORT size_t xallocx(void* pointer, size_t size, size_t extra, int flags) {
  if (const auto next = owners<decltype(xallocx)>(pointer, "xallocx")) {
    return next(pointer, size, extra, flags);
  }
  if (const heap::Object object =
          is_ours(pointer) ? collector::claim(the_collector, pointer, "xallocx") : heap::Object{}) {
    const size_t most = size + std::min(extra, SIZE_MAX - size);
    if (resize(object, most, flags) == 0 && usable_size(object.size) < size)
      resize(object, size, flags);
  }
  return size_of(pointer);
}

MSGC_EXPORT size_t sallocx(const void* pointer, int /*flags*/) {
  return size_of(const_cast<void*>(pointer));
}

MSGC_EXPORT void dallocx(void* pointer, int flags) {
  if (const auto next = owners<decltype(dallocx)>(pointer, "dallocx")) return next(pointer, flags);
  deallocate(pointer);
}

MSGC_EXPORT void sdallocx(void* pointer, size_t /*size*/, int flags) {
  if (!heap::try_free(pointer)) dallocx(pointer, flags);
}

MSGC_EXPORT size_t nallocx(size_t size, int flags) {
  if (void* const next = names_arena(flags) ? os::find_in_other_module("nallocx") : nullptr) {
    return reinterpret_cast<decltype(&nallocx)>(next)(size, flags);
  }
  return size_for(size, flags);
}

}  // extern "C"

}  // namespace msgc::api
