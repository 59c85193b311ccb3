// Checks on pointer arithmetic and stores, which clients compile in for debugging.
#include "boehm/marking/marking.h"
#include "boehm/marking/static_roots.h"
#include "boehm/runtime/messages.h"

using namespace msgc;
using namespace msgc::boehm;

extern "C" {
MSGC_EXPORT void (*GC_same_obj_print_proc)(void*, void*) = [](void* /*first*/, void* /*second*/) {
  fail("GC_same_obj", "the pointers are to different objects");
};
MSGC_EXPORT void (*GC_is_valid_displacement_print_proc)(void*) = [](void* /*pointer*/) {
  fail("GC_is_valid_displacement", "the pointer would not keep its object alive");
};
MSGC_EXPORT void (*GC_is_visible_print_proc)(void*) = [](void* /*pointer*/) {
  fail("GC_is_visible", "the collector does not scan that place");
};
}

MSGC_BOEHM void* GC_same_obj(void* first, void* second) {
  if (heap::find_object(address_of(first)).begin != heap::find_object(address_of(second)).begin) {
    GC_same_obj_print_proc(first, second);
  }
  return first;
}

MSGC_BOEHM void* GC_is_valid_displacement(void* pointer) {
  if (!heap::contains(address_of(pointer))) return pointer;
  const heap::Object object = heap::find_object(address_of(pointer));
  const size_t offset = address_of(pointer) - object.begin;
  const uint64_t* const allowed = pointer_rules().displacements;
  const bool counts = allowed == nullptr || (offset < trace::PointerRules::kMaxDisplacement &&
                                             (allowed[offset / 64] >> offset % 64 & 1) != 0);
  if (!object || !counts) GC_is_valid_displacement_print_proc(pointer);
  return pointer;
}

// A place outside the heap may be on some thread's stack, so it passes.
MSGC_BOEHM void* GC_is_visible(void* place) {
  const Address address = address_of(place);
  const heap::Object object = heap::find_object(address);
  const bool unscanned =
      object ? heap::kind_traits[object.kind].contents == heap::Contents::pointer_free
             : heap::contains(address);
  if (address % sizeof(void*) != 0 || (unscanned && !is_added_root(address))) {
    GC_is_visible_print_proc(place);
  }
  return place;
}

MSGC_BOEHM void* GC_pre_incr(void** variable, ptrdiff_t step) {
  void* const moved = GC_same_obj(static_cast<char*>(*variable) + step, *variable);
  *variable = GC_all_interior_pointers != 0 ? moved : GC_is_valid_displacement(moved);
  return moved;
}

MSGC_BOEHM void* GC_post_incr(void** variable, ptrdiff_t step) {
  void* const before = *variable;
  GC_pre_incr(variable, step);
  return before;
}

MSGC_BOEHM void GC_debug_ptr_store_and_dirty(void* place, const void* value) {
  *static_cast<void**>(GC_is_visible(place)) = GC_is_valid_displacement(const_cast<void*>(value));
}
