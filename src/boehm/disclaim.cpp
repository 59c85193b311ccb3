#include "boehm/disclaim.h"

#include <algorithm>

#include "boehm/allocation.h"
#include "boehm/marking.h"
#include "boehm/start.h"
#include "collector/allocation.h"
#include "collector/collector.h"
#include "os/array.h"

namespace msgc::boehm {
namespace {

struct Closure {
  FinalizerFunction function;
  void* data;
};

constinit os::Array<Address> held;
constinit Address being_disclaimed = 0;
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

}  // namespace

void mark_for_disclaimers(collector::Tracer& tracer) {
  if (std::ranges::none_of(kind_details, &KindDetails::marks_from_all)) return;
  heap::for_each_object([&](const heap::Object& object) {
    if (kind_details[object.kind].marks_from_all && !heap::is_marked(object)) {
      tracer.mark_children(object);
    }
  });
  tracer.drain();
}

void hold_for_disclaimers(collector::Tracer& tracer) {
  if (!has_disclaimers()) return;
  heap::for_each_object([&](const heap::Object& object) {
    if (kind_details[object.kind].disclaim == nullptr || heap::is_marked(object)) return;
    if (!held.push(object.begin)) tracer.mark(object.begin);  // it waits for the next cycle
  });
  for (const Address object : held) tracer.mark(object);
  tracer.drain();
}

// Nothing is freed until all have been asked, because one may look at another.
void call_disclaimers() {
  for (Address& address : held) {
    const heap::Object object = heap::find_object(address);
    being_disclaimed = address;
    if (!object || kind_details[object.kind].disclaim(pointer_to(address)) != 0) address = 0;
  }
  being_disclaimed = 0;
  for (const Address address : held) {
    if (address != 0) collector::free(pointer_to(address));
  }
  held.clear();
}

bool has_disclaimers() {
  return std::ranges::any_of(kind_details, [](auto& kind) { return kind.disclaim != nullptr; });
}

void spare_from_disclaimer(Address object) { std::ranges::replace(held, object, Address{0}); }

bool is_being_disclaimed(const heap::Object& object) { return object.begin == being_disclaimed; }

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
