// The malloc family, with glibc's contracts.
#include <malloc.h>

#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "api/foreign.h"
#include "api/loading.h"
#include "api/memory.h"
#include "collector/instance.h"
#include "collector/own_stack.h"
#include "heap/growth.h"

namespace msgc::api {
namespace {

void* or_no_memory(void* result) {
  if (result == nullptr) [[unlikely]]
    errno = ENOMEM;
  return result;
}

// As glibc does, this rounds an alignment that is no power of two up to one.
void* allocate_aligned(size_t alignment, size_t size) {
  if (alignment <= heap::kGranule) return allocate(size);
  if (alignment > SIZE_MAX / 2 + 1) {
    errno = EINVAL;
    return nullptr;
  }
  alignment = std::bit_ceil(alignment);
  if (size < the_collector.evidence().unrecorded_below() && alignment <= heap::kMaxTabledSize) {
    if (void* const slot = heap::try_allocate_in(heap::class_for(size + kSpareBytes, alignment)))
      return heap::without_stamp(slot);
  }
  return allocate_or_fail({.size = size, .alignment = alignment});
}

__attribute__((noinline)) void* reallocate_slowly(void* pointer, size_t size) {
  if (!heap::contains(address_of(pointer))) return reallocate_foreign(pointer, size);
  if (size == 0) {
    collector::free(the_collector, pointer);
    return nullptr;
  }
  void* const moved = collector::reallocate(the_collector, pointer, size);
  return or_no_memory(moved != nullptr ? moved : reallocate_in_sandbox(pointer, size));
}

// Both blocks are whole granules.
MSGC_INLINE void copy_slot(void* to, const void* from, size_t size) {
  constexpr size_t kInlineUpTo = 64;
  if (size > kInlineUpTo) {
    std::memcpy(to, from, size);
    return;
  }
  for (size_t offset = 0; offset < size; offset += heap::kGranule) {
    std::memcpy(static_cast<char*>(to) + offset, static_cast<const char*>(from) + offset,
                heap::kGranule);
    __asm__ volatile("");  // or the loop would become a call
  }
}

MSGC_INLINE bool may_stay_unseen() {
  return collector::may_resize_unseen() && !the_collector.evidence().is_recording();
}

__attribute__((noinline)) void* reallocate_in_roomy_slot(void* pointer, size_t size) {
  const heap::Object slot = heap::slot_at(address_of(pointer), heap::unit_at(address_of(pointer)));
  const bool stays = may_stay_unseen() && heap::grows_into_room(slot, size + kSpareBytes);
  return stays ? pointer : reallocate_slowly(pointer, size);
}

__attribute__((noinline)) void* reallocate(void* pointer, size_t size) {
  const size_t old_size = heap::try_size(pointer);
  if (old_size == 0 || size == 0) return reallocate_slowly(pointer, size);
  if (size <= usable_size(old_size)) {
    if (heap::fits_closely(size, old_size))
      return may_stay_unseen() ? pointer : reallocate_slowly(pointer, size);
    if (old_size > heap::kMaxTabledSize) return reallocate_in_roomy_slot(pointer, size);
  }
  void* const moved = allocate(size);
  if (moved == nullptr) [[unlikely]]
    return size <= usable_size(old_size) ? pointer : nullptr;
  copy_slot(moved, pointer, std::min(size, old_size));
  deallocate(pointer);
  return moved;
}

__attribute__((noinline)) void* allocate_plain(size_t size) {
  return allocate_or_fail(collector::Request{size});
}

MSGC_INLINE void* clear(void* slot, size_t size) {
  __asm__("" : "+r"(size));  // knowing a bound, the compiler would use a slow string instruction
  return std::memset(slot, 0, align_up(size + kSpareBytes, heap::kGranule));
}

__attribute__((noinline)) void* allocate_zeroed(size_t size) {
  if (void* const slot = try_allocate_for_callers(size)) return clear(slot, size);
  return allocate_or_fail({.size = size, .zeroed = true});
}

}  // namespace

__attribute__((noinline, returns_nonnull)) void* tag_slowly(void* slot, sites::SiteId site) {
  heap::set_tag(heap::find_object(address_of(slot)), site);
  return slot;
}

void* allocate_or_fail(const collector::Request& request) {
  const collector::WipedFrames wiped;
  void* const object = collector::allocate(the_collector, request);
  return or_no_memory(object != nullptr ? object : allocate_in_sandbox(request));
}

__attribute__((noinline)) void* allocate_or_fail(size_t size) {
  if (void* const slot = try_allocate_for_callers(size)) return slot;
  return allocate_plain(size);
}

__attribute__((noinline)) void free_slowly(void* pointer) {
  if (pointer == nullptr) return;
  if (heap::contains(address_of(pointer))) return collector::free(the_collector, pointer);
  free_foreign(pointer);
}

}  // namespace msgc::api

using namespace msgc;  // NOLINT(google-build-using-namespace)

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved
extern "C" {

MSGC_EXPORT __attribute__((aligned(64))) void* malloc(size_t size) noexcept {
  return api::allocate(size);
}

MSGC_EXPORT __attribute__((aligned(64))) void free(void* pointer) noexcept {
  api::deallocate(pointer);
}

MSGC_EXPORT void free_sized(void* pointer, size_t /*size*/) noexcept { api::deallocate(pointer); }

MSGC_EXPORT void free_aligned_sized(void* pointer, size_t /*alignment*/, size_t /*size*/) noexcept {
  api::deallocate(pointer);
}

MSGC_EXPORT void* calloc(size_t count, size_t size) noexcept {
  size_t total = 0;
  if (__builtin_mul_overflow(count, size, &total)) return api::or_no_memory(nullptr);
  api::watch_the_loader();
  if (void* const slot = api::try_allocate(total)) return api::clear(slot, total);
  return api::allocate_zeroed(total);
}

MSGC_EXPORT void* realloc(void* pointer, size_t size) noexcept {
  return pointer == nullptr ? api::allocate(size) : api::reallocate(pointer, size);
}

MSGC_EXPORT void* reallocarray(void* pointer, size_t count, size_t size) noexcept {
  size_t total = 0;
  if (__builtin_mul_overflow(count, size, &total)) return api::or_no_memory(nullptr);
  return realloc(pointer, total);
}

MSGC_EXPORT int posix_memalign(void** result, size_t alignment, size_t size) noexcept {
  if (alignment < sizeof(void*) || !std::has_single_bit(alignment)) return EINVAL;
  void* const block = api::allocate_aligned(alignment, size);
  if (block == nullptr) return ENOMEM;
  *result = block;
  return 0;
}

MSGC_EXPORT void* aligned_alloc(size_t alignment, size_t size) noexcept {
  return api::allocate_aligned(alignment, size);
}

MSGC_EXPORT void* memalign(size_t alignment, size_t size) noexcept {
  return api::allocate_aligned(alignment, size);
}

MSGC_EXPORT void* valloc(size_t size) noexcept {
  return api::allocate_aligned(os::page_size(), size);
}
MSGC_EXPORT void* pvalloc(size_t size) noexcept {
  const size_t whole_pages = align_up(std::max<size_t>(size, 1), os::page_size());
  return api::allocate_aligned(os::page_size(), std::max(whole_pages, size));
}

MSGC_EXPORT size_t malloc_usable_size(void* pointer) noexcept {
  if (const size_t size = heap::try_size(pointer)) return api::usable_size(size);
  if (pointer == nullptr) return 0;
  if (!heap::contains(address_of(pointer))) return api::foreign_size(pointer);
  const heap::Object object = heap::find_object(address_of(pointer));
  return object ? api::usable_size(object.bytes().end - address_of(pointer)) : 0;
}

}  // extern "C"
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
