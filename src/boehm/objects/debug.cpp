// The header and the trailer hold only guard bytes. What is known about an object is kept in a
// table, where an overrun cannot reach it.
#include "boehm/objects/debug.h"

#include <algorithm>
#include <cstring>

#include "boehm/marking/marking.h"
#include "boehm/objects/allocation.h"
#include "boehm/runtime/freed_bytes.h"
#include "boehm/runtime/messages.h"
#include "collector/collector.h"
#include "collector/finalization/finalizers.h"
#include "os/memory/address_map.h"

int GC_find_leak = 0;

namespace msgc::boehm {
namespace {

constexpr size_t kHeaderSize = 32;
constexpr size_t kTrailerSize = 8;
constexpr unsigned char kGuardByte = 0xfd;
constexpr Word kFreedWord = 0xefbeaddedeadbeef;  // as in libgc, so that people recognise it

struct Origin {
  const char* file;  // null if it is not a debug object
  int line;
  bool freed;  // but left to the collector, so that a second free can be recognised
  size_t size;
};

struct Finding {
  heap::Object object;
  Origin origin;
};

constinit os::AddressMap<Origin> origins;
constinit os::Array<Finding> overwritten;
constinit os::Array<Finding> leaked;

// The first two words stay zero: a descriptor may tell the marker to look there. The client may
// use the whole of its last word.
std::array<Range, 2> guards_of(Address object, size_t size) {
  const Address end = object + kHeaderSize + align_up(size, sizeof(Word));
  return {{{object + 2 * sizeof(Word), object + kHeaderSize}, {end, end + kTrailerSize}}};
}

void write_guards(Address object, size_t size) {
  for (const Range guard : guards_of(object, size)) {
    std::memset(pointer_to(guard.begin), kGuardByte, guard.size());
  }
}

bool has_intact_guards(Address object, size_t size) {
  return std::ranges::all_of(guards_of(object, size), [](Range guard) {
    const std::span bytes(pointer_to<const unsigned char>(guard.begin), guard.size());
    return std::ranges::count(bytes, kGuardByte) == std::ssize(bytes);
  });
}

void print(const Finding& finding) {
  const heap::Object& object = finding.object;
  std::array<char, 41> type{};
  const auto describe = kind_details[object.kind].describe;
  const Address start = object.begin + (finding.origin.file != nullptr ? kHeaderSize : 0);
  if (describe != nullptr) describe(pointer_to(start), type.data());
  const bool atomic = heap::kind_traits[object.kind].contents == heap::Contents::pointer_free;
  const char* const name = type[0] != '\0' ? type.data() : atomic ? "atomic" : "composite";
  if (finding.origin.file == nullptr) {
    GC_err_printf("%p (about %zu bytes, %s)\n", pointer_to(start), object.size, name);
  } else {
    GC_err_printf("%p (%s:%d, %zu bytes, %s)\n", pointer_to(start), finding.origin.file,
                  finding.origin.line, finding.origin.size, name);
  }
}

std::optional<Origin> origin_of(const heap::Object& object) {
  const collector::Exclusive exclusive;
  const Origin* const origin = origins.find(object.begin);
  return origin != nullptr ? std::optional(*origin) : std::nullopt;
}

// The live debug object that the client passed to `function`. Anything else is reported.
std::optional<Finding> claim(void* pointer, const char* function) {
  const Address address = address_of(pointer);
  if (!heap::contains(address)) fail(function, "the pointer is not from this heap");
  const heap::Object object = heap::find_object(address);
  if (object && address != object.begin + kHeaderSize) {
    GC_err_printf("%s called on pointer %p w/o debugging info\n", function, pointer);
    return std::nullopt;
  }
  const std::optional<Origin> origin = object ? origin_of(object) : std::nullopt;
  if (!origin || origin->freed) {
    GC_err_printf("%s: found a previously deallocated object: ", function);
    origin ? print({object, *origin}) : GC_err_printf("%p\n", pointer);
    return std::nullopt;
  }
  if (!has_intact_guards(object.begin, origin->size)) {
    GC_err_printf("%s: found a smashed object: ", function);
    print({object, *origin});
  }
  return Finding{object, *origin};
}

bool is_plain_object(const void* pointer) {
  return heap::find_object(address_of(pointer)).begin == address_of(pointer);
}

// An object that the collector can reclaim is only overwritten, so that it is not reused while a
// stale pointer to it remains.
void release(const heap::Object& object) {
  const heap::KindTraits traits = heap::kind_traits[object.kind];
  if (GC_find_leak != 0 || traits.uncollectable) return GC_free(pointer_to(object.begin));
  const collector::Exclusive exclusive;
  if (Origin* const origin = origins.find(object.begin)) origin->freed = true;
  collector::cancel_finalizer(object);
  count_explicit_free(object.size, false);
  // A mark procedure may still be given the object, and would follow the pattern.
  std::fill(pointer_to<Word>(object.begin + kHeaderSize), pointer_to<Word>(object.bytes().end),
            traits.contents == heap::Contents::custom ? 0 : kFreedWord);
}

}  // namespace

void* allocate_for_debugging(size_t size, heap::Kind kind, const char* file, int line) {
  if (file == nullptr) file = "unknown";
  const size_t total = saturating_add(size, kHeaderSize + sizeof(Word) - 1 + kTrailerSize);
  void* const start = allocate_any(align_down(total, sizeof(Word)), kind);
  const heap::Object object = heap::find_object(address_of(start));
  if (!object) {
    GC_err_printf("GC_debug_malloc(%zu) returning NULL (%s:%d)\n", size, file, line);
    return nullptr;
  }
  write_guards(object.begin, size);
  const collector::Exclusive exclusive;
  register_displacement(kHeaderSize, "GC_debug_malloc");
  if (!origins.add(object.begin, {.file = file, .line = line, .freed = false, .size = size}))
    return nullptr;
  heap::watch(object);
  return pointer_to(object.begin + kHeaderSize);
}

void forget_debug_object(const heap::Object& object) {
  const collector::Exclusive exclusive;
  origins.erase(object.begin);
}

// Leaks are kept until they have been reported, and then freed.
void check_debug_objects(const collector::CycleInfo& cycle) {
  if (GC_find_leak != 0 && cycle.reclaims) {
    heap::for_each_object([](const heap::Object& object) {
      if (heap::is_marked(object)) return;
      const Origin* const origin = origins.find(object.begin);
      if (leaked.push({object, origin != nullptr ? *origin : Origin{}})) heap::set_mark(object);
    });
  }
  origins.erase_if([&](Address address, const Origin& origin) {
    const heap::Object object = heap::find_object(address);
    if (!heap::is_marked(object) && collector::will_reclaim(cycle, object)) return true;
    if (!origin.freed && !has_intact_guards(address, origin.size)) {
      (void)overwritten.push({object, origin});
    }
    return false;
  });
}

void report_debug_findings() {
  if (overwritten.empty() && leaked.empty()) return;
  if (!overwritten.empty()) GC_err_printf("Found %zu smashed objects:\n", overwritten.size());
  for (const Finding& finding : overwritten) print(finding);
  if (!leaked.empty()) GC_err_printf("Found %zu leaked objects:\n", leaked.size());
  for (const Finding& finding : leaked) print(finding);
  for (const Finding& finding : leaked) GC_free(pointer_to(finding.object.begin));
  overwritten.clear();
  leaked.clear();
  if (is_set("GC_ABORT_ON_LEAK")) {
    fail("GC_ABORT_ON_LEAK", "found leaked or smashed objects");
  }
}

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

extern "C" MSGC_EXPORT const size_t GC_debug_header_size = kHeaderSize;
MSGC_BOEHM size_t GC_get_debug_header_size() { return kHeaderSize; }

MSGC_BOEHM_ACCESSORS(find_leak, GC_find_leak);

#define MSGC_DEBUG_ALLOCATOR(name, kind)                                      \
  MSGC_BOEHM void* GC_debug_##name(size_t size, const char* file, int line) { \
    return allocate_for_debugging(size, kind, file, line);                    \
  }

MSGC_DEBUG_ALLOCATOR(malloc, kNormal)
MSGC_DEBUG_ALLOCATOR(malloc_stubborn, kNormal)
MSGC_DEBUG_ALLOCATOR(malloc_ignore_off_page, kNormal)
MSGC_DEBUG_ALLOCATOR(malloc_atomic, kAtomic)
MSGC_DEBUG_ALLOCATOR(malloc_atomic_ignore_off_page, kAtomic)
MSGC_DEBUG_ALLOCATOR(malloc_uncollectable, kUncollectable)
MSGC_DEBUG_ALLOCATOR(malloc_atomic_uncollectable, kAtomicUncollectable)

MSGC_BOEHM void* GC_debug_generic_or_special_malloc(size_t size, int kind, const char* file,
                                                    int line) {
  return allocate_for_debugging(size, kind_numbered(kind, __func__), file, line);
}

MSGC_BOEHM char* GC_debug_strndup(const char* text, size_t limit, const char* file, int line) {
  return duplicate(text, limit,
                   [&](size_t size) { return allocate_for_debugging(size, kAtomic, file, line); });
}
MSGC_BOEHM char* GC_debug_strdup(const char* text, const char* file, int line) {
  return GC_debug_strndup(text, SIZE_MAX, file, line);
}

MSGC_BOEHM void GC_debug_free(void* pointer) {
  if (pointer == nullptr) return;
  if (const std::optional<Finding> known = claim(pointer, __func__)) {
    release(known->object);
  } else if (is_plain_object(pointer)) {
    GC_free(pointer);
  }
}

MSGC_BOEHM void* GC_debug_realloc(void* pointer, size_t size, const char* file, int line) {
  if (pointer == nullptr) return allocate_for_debugging(size, kNormal, file, line);
  const std::optional<Finding> old = claim(pointer, __func__);
  if (!old && is_plain_object(pointer)) return GC_realloc(pointer, size);
  void* moved = nullptr;
  if (size != 0) {
    moved = allocate_for_debugging(size, old ? old->object.kind : kNormal, file, line);
    if (moved == nullptr) return nullptr;
    if (old) std::memcpy(moved, pointer, std::min(size, old->origin.size));
  }
  if (old) release(old->object);
  return moved;
}

MSGC_BOEHM void* GC_debug_malloc_replacement(size_t size) {
  return allocate_for_debugging(size, kNormal, nullptr, 0);
}
MSGC_BOEHM void* GC_debug_realloc_replacement(void* pointer, size_t size) {
  return GC_debug_realloc(pointer, size, nullptr, 0);
}

MSGC_BOEHM void GC_debug_register_displacement(size_t offset) {
  register_displacement(offset, __func__);
  register_displacement(saturating_add(offset, kHeaderSize), __func__);
}
