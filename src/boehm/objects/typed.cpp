// Objects whose layout the client describes. The description is kept in the slot's last words,
// which also leaves room for an end pointer. They are zero, so nothing is traced, until it is set.
#include <algorithm>

#include "boehm/marking/marking.h"
#include "boehm/objects/allocation.h"
#include "boehm/runtime/start.h"
#include "collector/exclusive.h"
#include "os/memory/array.h"

using namespace msgc;
using namespace msgc::boehm;

namespace {

constexpr size_t kWordBits = 64;
constexpr size_t kShortBitmapBits = kWordBits - kTagBits;

struct ArrayLayout {
  Descriptor element;
  size_t element_size;
  size_t count;
};

// Bitmaps too long for a descriptor: each is its length in bits, then its words.
constinit os::Array<Word> long_bitmaps;
constinit unsigned long_bitmap_procedure = 0;
constinit LazyKind typed_kind;
constinit LazyKind array_kind;

bool bit(const Word* bitmap, size_t index) {
  return (bitmap[index / kWordBits] >> index % kWordBits & 1) != 0;
}

template <typename Trailer>
Trailer& trailer_of(const void* object) {
  return pointer_to<Trailer>(slot_of(object).bytes().end)[-1];
}

template <typename Trailer>
void* allocate_with_trailer(size_t size, heap::Kind kind, const Trailer& trailer) {
  const size_t total = saturating_add(size, sizeof trailer);
  void* const object = take_slot(total, kind);
  if (object == nullptr) return out_of_memory(size);
  trailer_of<Trailer>(object) = trailer;
  return object;
}

void* mark_by_long_bitmap(Word* fields, void* stack, void* /*limit*/, Word place) {
  const Address end = slot_of(fields).bytes().end;
  const size_t count = std::min(long_bitmaps[place], (end - address_of(fields)) / sizeof(Word));
  for (size_t index = 0; index < count; ++index) {
    if (bit(&long_bitmaps[place + 1], index)) current_tracer->mark_field(fields[index]);
  }
  return stack;
}

void* mark_array(Word* object, void* stack, void* /*limit*/, Word /*argument*/) {
  const ArrayLayout layout = trailer_of<ArrayLayout>(object);
  for (size_t index = 0; index < layout.count; ++index) {
    const Address element = address_of(object) + index * layout.element_size;
    trace_by({element, element + layout.element_size}, layout.element);
  }
  return stack;
}

trace::Fields fields_of_array(Range object) {
  const ArrayLayout layout = pointer_to<const ArrayLayout>(object.end)[-1];
  if (layout.element_size % sizeof(Word) != 0 || object.size() > UINT32_MAX) return {};
  trace::Fields fields =
      fields_of({object.begin, object.begin + layout.element_size}, layout.element);
  fields.stride = layout.element_size;
  fields.count *= layout.count;
  return fields;
}

Descriptor make_long_descriptor(const Word* bitmap, size_t count) {
  const collector::Exclusive exclusive;
  const size_t place = long_bitmaps.size();
  const size_t words = (count + kWordBits - 1) / kWordBits;
  if (!long_bitmaps.reserve(place + 1 + words)) return count * sizeof(Word) | kLength;
  long_bitmaps.truncate(place + 1 + words);
  long_bitmaps[place] = count;
  std::copy_n(bitmap, words, &long_bitmaps[place + 1]);
  if (long_bitmap_procedure == 0) {
    long_bitmap_procedure = new_procedure(mark_by_long_bitmap, "GC_make_descriptor");
  }
  return procedure_descriptor(long_bitmap_procedure, place);
}

// Every word may be a pointer, so the ordinary kind is exact, and is marked in parallel.
bool covers(Descriptor descriptor, size_t size) {
  return (descriptor & kTagMask) == kLength && descriptor + sizeof(Word) > size;
}

}  // namespace

MSGC_BOEHM Descriptor GC_make_descriptor(const Word* bitmap, size_t count) {
  initialize();
  while (count != 0 && !bit(bitmap, count - 1)) --count;
  size_t leading = 0;
  while (leading < count && bit(bitmap, leading)) ++leading;
  if (leading == count) return count * sizeof(Word) | kLength;
  if (count > kShortBitmapBits) return make_long_descriptor(bitmap, count);

  Descriptor descriptor = kBitmap;
  for (size_t index = 0; index < count; ++index) {
    if (bit(bitmap, index)) descriptor |= Word{1} << (kWordBits - 1 - index);
  }
  return descriptor;
}

MSGC_BOEHM void* GC_malloc_explicitly_typed(size_t size, Descriptor descriptor) {
  if (covers(descriptor, size)) return allocate(size, kNormal);
  const heap::Kind kind = typed_kind.get(
      [] { return new_kind(kPerObject - sizeof(Word), true, true, "GC_malloc_explicitly_typed"); });
  return allocate_with_trailer(size, kind, descriptor);
}

MSGC_BOEHM
__attribute__((alias("GC_malloc_explicitly_typed"))) void*
    GC_malloc_explicitly_typed_ignore_off_page(size_t, Descriptor);

MSGC_BOEHM void* GC_calloc_explicitly_typed(size_t count, size_t element_size,
                                            Descriptor descriptor) {
  size_t size = 0;
  if (__builtin_mul_overflow(count, element_size, &size)) return out_of_memory(SIZE_MAX);
  if (size == 0 || covers(descriptor, element_size)) return allocate(size, kNormal);
  if (count == 1 || descriptor == 0) return GC_malloc_explicitly_typed(size, descriptor);
  const heap::Kind kind = array_kind.get([] {
    constexpr const char* kFunction = "GC_calloc_explicitly_typed";
    const Descriptor procedure = procedure_descriptor(new_procedure(mark_array, kFunction), 0);
    const heap::Kind defined = new_kind(procedure, false, true, kFunction);
    kind_details[defined].fields_of = fields_of_array;
    return defined;
  });
  return allocate_with_trailer(size, kind, ArrayLayout{descriptor, element_size, count});
}
