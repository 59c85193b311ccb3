#include "boehm/objects/allocation.h"

#include <atomic>
#include <bit>
#include <cerrno>
#include <cstring>

#include "boehm/control/events.h"
#include "boehm/control/statistics.h"
#include "boehm/finalization/finalizers.h"
#include "boehm/runtime/freed_bytes.h"
#include "boehm/runtime/messages.h"
#include "boehm/runtime/start.h"
#include "collector/allocation/allocation.h"
#include "collector/instance.h"
#include "heap/large.h"
#include "heap/thread_heap.h"
#include "os/libc.h"
#include "os/threads/no_stop.h"

msgc::boehm::Word GC_max_retries = 0;

namespace msgc::boehm {
namespace {

bool is_uncollectable(heap::Kind kind) { return heap::kind_traits[kind].uncollectable; }

void count_uncollectable(Word size) {
  if (!os::libc_has_had_threads()) {
    GC_non_gc_bytes += size;
  } else {
    std::atomic_ref(GC_non_gc_bytes).fetch_add(size, std::memory_order_relaxed);
  }
}

// Decides whether an allocation that has failed, even after a collection, is worth repeating.
class Attempts {
 public:
  bool may_try_again(bool ran_finalizers) {
    if (recount_empty_pages()) return true;
    // Their objects can be reclaimed only now.
    if (ran_finalizers && ++finalizing_ <= 2) return true;
    // Other threads may have taken the room that the collection made. They cannot for long if
    // memory has really run out.
    const uint64_t allocated = heap::total_allocated_bytes();
    const bool overtaken = std::exchange(allocated_, allocated) != allocated;
    if (overtaken && os::libc_has_had_threads() && ++overtaken_ <= kMostOvertaken) return true;
    return ++retries_ <= GC_max_retries;
  }

 private:
  static constexpr unsigned kMostOvertaken = 16;

  unsigned finalizing_ = 0;
  unsigned overtaken_ = 0;
  Word retries_ = 0;
  uint64_t allocated_ = 0;
};

// Nothing can reclaim it, so it needs no room for an end pointer.
void* allocate_uncollectable(size_t size, heap::Kind kind) {
  void* const object = take_slot(size, kind);
  if (object == nullptr) return out_of_memory(size);
  count_uncollectable(slot_of(object).size);
  return object;
}

// Slots linked through their first words. Where those are not scanned, a collection would take the
// tail of the list, so none may come until the client has it.
void allocate_list(size_t size, heap::Kind kind, void** list) {
  constexpr size_t kListBytes = 4 * kKiB;
  void* const head = take_slot(size, kind);
  const os::NoStop no_stop;
  if (head != nullptr) {
    auto** last = static_cast<void**>(head);
    const std::span more = heap::try_allocate_many(size, kind, kListBytes / size);
    for (size_t index = more.size(); index-- > 0;) {
      *std::exchange(last, static_cast<void**>(more[index])) = more[index];
    }
    *last = nullptr;
  }
  *list = head;
}

heap::Object claim(void* pointer, const char* function) {
  if (!heap::contains(address_of(pointer))) fail(function, "the pointer is not from this heap");
  return collector::claim(the_collector, pointer, function);
}

void release(const heap::Object& object) {
  if (is_uncollectable(object.kind)) count_uncollectable(0 - object.size);
  count_explicit_free(object.size, !heap::is_large(object));
  collector::free(the_collector, object);
}

// Freeing does not make a thread known. Collections do not stop such a thread, so it keeps them
// away meanwhile, and is left with no cache of free slots.
[[gnu::noinline]] void free_on_unknown_thread(void* pointer) {
  const collector::Exclusive exclusive;
  if (const heap::Object object = claim(pointer, "GC_free")) release(object);
  heap::release_own_heap();
  flush_freed_bytes();
}

}  // namespace

void* allocate_slot(size_t size, heap::Kind kind, size_t alignment) {
  enter();
  follow_variables();
  for (Attempts attempts;;) {
    if (listener_reviews_marks.load(std::memory_order_relaxed)) [[unlikely]] {
      const collector::Exclusive wait;
    }
    void* const object =
        collector::allocate(the_collector, {.size = size, .kind = kind, .alignment = alignment});
    report_heap_size();
    const bool ran_finalizers = attend_to_finalizers();
    if (object != nullptr || !attempts.may_try_again(ran_finalizers)) return object;
  }
}

[[gnu::noinline]] void* allocate_slowly(size_t size, heap::Kind kind) {
  enter();  // settles end_padding
  void* const object = allocate_slot(size | end_padding, kind);
  return object != nullptr ? object : out_of_memory(size);
}

void* allocate_any(size_t size, heap::Kind kind) {
  return is_uncollectable(kind) ? allocate_uncollectable(size, kind) : allocate(size, kind);
}

char* duplicate(const char* text, size_t limit, FunctionRef<void*(size_t)> allocate_text) {
  if (text == nullptr) return nullptr;
  const size_t length = strnlen(text, std::min<size_t>(limit, PTRDIFF_MAX));
  auto* const copy = static_cast<char*>(allocate_text(length + 1));
  if (copy == nullptr) {
    errno = ENOMEM;
    return nullptr;
  }
  std::memcpy(copy, text, length);
  copy[length] = '\0';
  return copy;
}

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

MSGC_BOEHM_ACCESSORS(max_retries, GC_max_retries);

MSGC_BOEHM void* GC_malloc(size_t size) { return allocate(size, kNormal); }
MSGC_BOEHM void* GC_malloc_atomic(size_t size) { return allocate(size, kAtomic); }

MSGC_BOEHM void* GC_malloc_kind(size_t size, int kind) {
  if (kind == kNormalNumber) return allocate(size, kNormal);
  if (kind == kAtomicNumber) return allocate(size, kAtomic);
  return allocate_any(size, kind_numbered(kind, __func__));
}

MSGC_BOEHM void* GC_malloc_uncollectable(size_t size) {
  return allocate_uncollectable(size, kUncollectable);
}
MSGC_BOEHM void* GC_malloc_atomic_uncollectable(size_t size) {
  return allocate_uncollectable(size, kAtomicUncollectable);
}
MSGC_BOEHM void* GC_generic_malloc_uncollectable(size_t size, int kind) {
  if (kind < 0 || kind > kAtomicUncollectableNumber) fail(__func__, "a custom kind is collectable");
  const bool atomic = kind == kAtomicNumber || kind == kAtomicUncollectableNumber;
  return allocate_uncollectable(size, atomic ? kAtomicUncollectable : kUncollectable);
}

// A promise to keep a pointer near the start is not needed, so these are the same functions.
MSGC_BOEHM __attribute__((alias("GC_malloc"))) void* GC_malloc_ignore_off_page(size_t);
MSGC_BOEHM __attribute__((alias("GC_malloc"))) void* GC_malloc_stubborn(size_t);
MSGC_BOEHM
__attribute__((alias("GC_malloc_atomic"))) void* GC_malloc_atomic_ignore_off_page(size_t);
MSGC_BOEHM __attribute__((alias("GC_malloc_kind"))) void* GC_malloc_kind_global(size_t, int);
MSGC_BOEHM __attribute__((alias("GC_malloc_kind"))) void* GC_generic_malloc(size_t, int);
MSGC_BOEHM __attribute__((alias("GC_malloc_kind"))) void* GC_generic_malloc_ignore_off_page(size_t,
                                                                                            int);
MSGC_BOEHM __attribute__((alias("GC_malloc_kind"))) void* GC_generic_or_special_malloc(size_t, int);

// The client has added any room for an end pointer.
MSGC_BOEHM void GC_generic_malloc_many(size_t size, int kind, void** list) {
  allocate_list(std::max<size_t>(size, 16),
                kind == kNormalNumber ? kNormal : kind_numbered(kind, __func__), list);
}

MSGC_BOEHM void* GC_malloc_many(size_t size) {
  enter();
  void* list = nullptr;
  allocate_list(std::max<size_t>(size | end_padding, 16), kNormal, &list);
  return list;
}

MSGC_BOEHM void* GC_memalign(size_t alignment, size_t size) {
  if (alignment > kGiB) return out_of_memory(size);
  enter();
  void* const object =
      allocate_slot(size | end_padding, kNormal, std::bit_ceil(std::max<size_t>(alignment, 16)));
  return object != nullptr ? object : out_of_memory(size);
}

MSGC_BOEHM int GC_posix_memalign(void** result, size_t alignment, size_t size) {
  if (alignment < sizeof(void*) || !std::has_single_bit(alignment)) return EINVAL;
  void* const object = GC_memalign(alignment, size);
  if (object == nullptr) return ENOMEM;
  *result = object;
  return 0;
}

MSGC_BOEHM char* GC_strndup(const char* text, size_t limit) {
  return duplicate(text, limit, [](size_t size) { return allocate(size, kAtomic); });
}
MSGC_BOEHM char* GC_strdup(const char* text) { return GC_strndup(text, SIZE_MAX); }

void GC_free(void* pointer) {
  if (pointer == nullptr) return;
  if (current_thread == nullptr) [[unlikely]]
    return free_on_unknown_thread(pointer);
  if (const heap::Object object = claim(pointer, __func__)) release(object);
}

// In a cleared kind, the bytes past the size asked for are always zero.
void* GC_realloc(void* pointer, size_t size) {
  if (pointer == nullptr) return allocate(size, kNormal);
  if (size == 0) {
    GC_free(pointer);
    return nullptr;
  }
  enter();
  const heap::Object old = claim(pointer, __func__);
  if (!old) fail(__func__, "the object has been reclaimed");
  const size_t needed = is_uncollectable(old.kind) ? size : size | end_padding;
  if (needed > old.size && old.size > heap::kMaxSmallSize && !is_uncollectable(old.kind)) {
    follow_variables();
    if (collector::resize_in_place(the_collector, old, needed)) return pointer;
  } else if (needed <= old.size && (needed >= old.size / 2 || old.size == heap::kGranule)) {
    if (heap::kind_traits[old.kind].cleared) {
      std::memset(pointer_to(old.begin + size), 0, old.size - size);
    }
    return pointer;
  }
  void* const moved = allocate_any(size, old.kind);
  if (moved == nullptr) return nullptr;
  std::memcpy(moved, pointer, std::min(size, old.size));
  release(old);
  return moved;
}

MSGC_BOEHM void* GC_base(void* pointer) {
  return pointer_to(heap::find_object(address_of(pointer)).begin);
}
MSGC_BOEHM size_t GC_size(const void* pointer) {
  return heap::find_object(address_of(pointer)).size;
}
MSGC_BOEHM int GC_is_heap_ptr(const void* pointer) {
  return heap::contains(address_of(pointer)) ? 1 : 0;
}
