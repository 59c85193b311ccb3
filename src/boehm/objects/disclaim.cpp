#include "boehm/objects/disclaim.h"

#include <algorithm>

#include "boehm/marking/marking.h"
#include "boehm/objects/allocation.h"
#include "boehm/runtime/call_client.h"
#include "heap/block.h"

namespace msgc::boehm {
namespace {

struct Closure {
  FinalizerFunction function;
  void* data;
};

constinit LazyKind finalized_kind;

// The first word of such an object points to its closure, and the client's part follows.
int finalize(void* object) {
  auto* const words = static_cast<const Closure**>(object);
  if (const Closure* closure = words[0]) closure->function(words + 1, closure->data);
  return 0;
}

heap::Kind define_finalized_kind() {
  constexpr const char* kFunction = "GC_init_finalized_malloc";
  register_displacement(sizeof(Closure*), kFunction);
  const heap::Kind kind = new_kind(kLength, true, true, kFunction);
  if (GC_find_leak == 0) {
    kind_details[kind].disclaim = finalize;
    kind_details[kind].marks_from_all = true;
  }
  return kind;
}

// Calls visit(unit, first, slots) for each word of the bitmaps of the kinds that are `wanted`, with
// the unmarked objects in it and the first of its slots. A slot that another thread takes meanwhile
// is marked before it is allocated.
void for_each_dying(auto&& wanted, auto&& visit) {
  heap::for_each_block_entry([&](heap::Unit unit) {
    if (!wanted(kind_details[unit.kind])) return;
    const size_t size = heap::slot_size(unit);
    for (size_t word = 0; word < heap::kLayouts[unit.size_class].bitmap_words(); ++word) {
      const heap::MarkWord& bits = heap::marks_of(unit.block)[word];
      const uint64_t allocated = __atomic_load_n(&bits.allocated, __ATOMIC_ACQUIRE);
      const Address first = heap::address_of_unit(unit.block) + 64 * word * size;
      visit(unit, Range{first, first + size}, allocated & ~load_relaxed(bits.marked));
    }
  });
}

}  // namespace

bool has_disclaimers() {
  return std::ranges::any_of(kind_details, [](auto& kind) { return kind.disclaim != nullptr; });
}

void mark_for_disclaimers(trace::Tracer& tracer) {
  if (!has_disclaimers()) return;
  const auto mark_children = [&](heap::Unit unit, Range first, uint64_t slots) {
    heap::for_each_run_of_bits(slots, [&](size_t slot, size_t count) {
      const Range run{first.begin + slot * first.size(),
                      first.begin + (slot + count) * first.size()};
      if (unit.contents == heap::Contents::pointers) return tracer.mark_fields(run);
      for (Address object = run.begin; object != run.end; object += first.size()) {
        tracer.mark_children(heap::slot_at(object, unit));
      }
    });
  };
  for_each_dying([](const KindDetails& kind) { return kind.marks_from_all; }, mark_children);
  tracer.drain();
}

// An object that the client keeps is traced only once all have been asked about, as it may lead to
// some of the others.
void call_disclaimers(trace::Tracer& tracer) {
  if (!has_disclaimers()) return;
  const auto ask = [&](heap::Unit unit, Range first, uint64_t slots) {
    const auto disclaim = kind_details[unit.kind].disclaim;
    for (; slots != 0; slots &= slots - 1) {
      const Address object = first.begin + std::countr_zero(slots) * first.size();
      if (disclaim(pointer_to(object)) != 0) tracer.mark(object);
    }
  };
  as_client([&] {
    for_each_dying([](const KindDetails& kind) { return kind.disclaim != nullptr; }, ask);
  });
  tracer.drain();
}

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

MSGC_BOEHM void GC_register_disclaim_proc(int kind, int (*procedure)(void*), int marks_from_all) {
  const collector::Exclusive exclusive;
  KindDetails& details = kind_details[kind_numbered(kind, __func__)];
  if (GC_find_leak != 0) return;
  details.disclaim = procedure;
  details.marks_from_all = marks_from_all != 0;
}

MSGC_BOEHM void GC_init_finalized_malloc() { finalized_kind.get(define_finalized_kind); }

MSGC_BOEHM void* GC_finalized_malloc(size_t size, const Closure* closure) {
  const heap::Kind kind = finalized_kind.get(define_finalized_kind);
  auto* const words =
      static_cast<const Closure**>(allocate(saturating_add(size, sizeof closure), kind));
  if (words == nullptr) return nullptr;
  words[0] = closure;
  return words + 1;
}
