#include "boehm/marking/descriptors.h"

#include <bit>

#include "boehm/marking/marking.h"
#include "boehm/runtime/messages.h"
#include "collector/exclusive.h"

namespace msgc::boehm {
namespace {

constexpr unsigned kReservedProcedures = 8;  // clients choose these indices themselves

constinit std::array<MarkProcedure, 1U << kProcedureBits> procedures{};
constinit unsigned procedure_count = kReservedProcedures;

Word word_at(Address address) { return *pointer_to<const Word>(address); }

void trace_bitmap(Range bytes, Word bitmap) {
  for (; bitmap != 0; bitmap &= bitmap - 1) {
    const Address field = bytes.begin + (63 - std::countr_zero(bitmap)) * sizeof(Word);
    if (field < bytes.end) current_tracer->mark_field(word_at(field));
  }
}

void call_procedure(Range bytes, Descriptor descriptor) {
  const MarkProcedure procedure = procedures[(descriptor >> kTagBits) % procedures.size()];
  if (procedure == nullptr) return current_tracer->mark_fields(bytes);
  // A procedure may compare the two, to see whether it has room.
  static constinit std::array<Word, 1024> dummy_stack{};
  procedure(pointer_to<Word>(bytes.begin), dummy_stack.begin(), dummy_stack.end(),
            descriptor >> (kTagBits + kProcedureBits));
}

// A negative offset means that the object's first word points to a type, which holds the
// descriptor. That word is still null in a new object.
Descriptor descriptor_in(Range bytes, long offset) {
  if (offset >= 0) {
    return static_cast<size_t>(offset) < bytes.size() ? word_at(bytes.begin + offset) : 0;
  }
  const Address type = word_at(bytes.begin);
  return type != 0 ? word_at(type - offset - kIndirectBias) : 0;
}

// A descriptor in an object can itself point on to the type's.
MSGC_INLINE Descriptor resolve(Range bytes, Descriptor descriptor) {
  for (int hops = 0; hops < 2 && (descriptor & kTagMask) == kPerObject; ++hops) {
    descriptor = descriptor_in(bytes, static_cast<long>(descriptor & ~kTagMask));
  }
  return descriptor;
}

// The bits that stand for the first `words` words, which are at most 64.
constexpr Word first_words(size_t words) { return words == 0 ? 0 : ~Word{0} << (64 - words); }

}  // namespace

unsigned new_procedure(MarkProcedure procedure, const char* function) {
  const collector::Exclusive exclusive;
  set_procedure(procedure_count, procedure, function);
  return procedure_count++;
}

void set_procedure(unsigned index, MarkProcedure procedure, const char* function) {
  if (index >= procedures.size()) fail(function, "too many mark procedures");
  procedures[index] = procedure;
}

trace::Fields fields_of(Range bytes, Descriptor descriptor) {
  descriptor = resolve(bytes, descriptor);
  const size_t words = bytes.size() / sizeof(Word);
  if ((descriptor & kTagMask) == kBitmap) {
    return {.pattern = descriptor & ~kTagMask & first_words(std::min<size_t>(words, 64)),
            .count = 1};
  }
  const size_t length = std::min(descriptor / sizeof(Word), words);
  if ((descriptor & kTagMask) != kLength || length > 64) return {};
  return {.pattern = first_words(length), .count = 1};
}

void trace_by(Range bytes, Descriptor descriptor) {
  descriptor = resolve(bytes, descriptor);
  switch (descriptor & kTagMask) {
    case kBitmap:
      return trace_bitmap(bytes, descriptor & ~kTagMask);
    case kProcedure:
      return call_procedure(bytes, descriptor);
    case kLength:
      bytes.end = bytes.begin + align_down(std::min(descriptor, bytes.size()), sizeof(Word));
      break;
    default:
      break;
  }
  if (!bytes.empty()) current_tracer->mark_fields(bytes);
}

}  // namespace msgc::boehm

using namespace msgc::boehm;

MSGC_BOEHM unsigned GC_new_proc(MarkProcedure procedure) {
  return new_procedure(procedure, __func__);
}
MSGC_BOEHM unsigned GC_new_proc_inner(MarkProcedure procedure) {
  return new_procedure(procedure, __func__);
}
