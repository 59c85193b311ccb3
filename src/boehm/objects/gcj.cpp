// Objects whose first word points to a type, whose second word is the mark descriptor.
#include "boehm/objects/allocation.h"
#include "boehm/objects/debug.h"
#include "boehm/runtime/messages.h"
#include "boehm/runtime/start.h"
#include "collector/exclusive.h"

using namespace msgc;
using namespace msgc::boehm;

extern "C" {
MSGC_EXPORT int GC_gcj_kind = 0;
MSGC_EXPORT int GC_gcj_debug_kind = 0;
}

namespace {

heap::Kind started_kind(int number, const char* function) {
  if (number == 0) fail(function, "GC_init_gcj_malloc has not been called");
  return kind_numbered(number, function);
}

void* with_type(void* object, void* type) {
  if (object != nullptr) *static_cast<void**>(object) = type;
  return object;
}

}  // namespace

MSGC_BOEHM void GC_init_gcj_malloc(int index, void* procedure) {
  constexpr Word kHasDebugHeader = 1;
  initialize();
  const collector::Exclusive exclusive;
  if (GC_gcj_kind != 0) return;
  set_procedure(index, reinterpret_cast<MarkProcedure>(procedure), __func__);
  if (is_set("GC_IGNORE_GCJ_INFO")) {
    GC_gcj_kind = GC_gcj_debug_kind = number_of(new_kind(kLength, true, true, __func__));
    return;
  }
  const Descriptor in_type = (0 - sizeof(Word) - kIndirectBias) | kPerObject;
  GC_gcj_kind = number_of(new_kind(in_type, false, true, __func__));
  GC_gcj_debug_kind =
      number_of(new_kind(procedure_descriptor(index, kHasDebugHeader), false, true, __func__));
}

MSGC_BOEHM void* GC_gcj_malloc(size_t size, void* type) {
  return with_type(allocate(size, started_kind(GC_gcj_kind, __func__)), type);
}
MSGC_BOEHM __attribute__((alias("GC_gcj_malloc"))) void* GC_gcj_malloc_ignore_off_page(size_t,
                                                                                       void*);

MSGC_BOEHM void* GC_debug_gcj_malloc(size_t size, void* type, const char* file, int line) {
  const heap::Kind kind = started_kind(GC_gcj_debug_kind, __func__);
  return with_type(allocate_for_debugging(std::max(size, sizeof type), kind, file, line), type);
}
