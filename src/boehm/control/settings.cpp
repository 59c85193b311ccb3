// The calls that say when to collect, with how many markers, and in how large a heap.
#include "boehm/control/statistics.h"
#include "boehm/runtime/heap_size.h"
#include "boehm/runtime/start.h"
#include "boehm/runtime/tuning.h"

using namespace msgc;
using namespace msgc::boehm;

MSGC_BOEHM_ACCESSORS(free_space_divisor, GC_free_space_divisor);

MSGC_BOEHM void GC_set_all_interior_pointers(int value) {
  GC_all_interior_pointers = value != 0 ? 1 : 0;
  follow_variables();
}
MSGC_BOEHM int GC_get_all_interior_pointers() { return GC_all_interior_pointers; }

MSGC_BOEHM void GC_disable() {
  const collector::Exclusive exclusive;
  ++GC_dont_gc;
  follow_variables();
}
MSGC_BOEHM void GC_enable() {
  const collector::Exclusive exclusive;
  --GC_dont_gc;
  follow_variables();
}
MSGC_BOEHM int GC_is_disabled() { return GC_dont_gc != 0 ? 1 : 0; }

MSGC_BOEHM void GC_set_markers_count(unsigned count) {
  if (!is_initialized()) prefer(preferences.markers, std::min(count, kMaxMarkers));
}
MSGC_BOEHM int GC_get_parallel() { return GC_parallel; }
MSGC_BOEHM void GC_start_mark_threads() {
  initialize();
  announce_markers();
}

MSGC_BOEHM void GC_enable_incremental() {
  initialize();
  if (may_be_incremental()) prefer(preferences.incremental, true);
}
MSGC_BOEHM int GC_is_incremental_mode() { return load_relaxed(preferences.incremental) ? 1 : 0; }

// The write tracking is invisible: system calls may write to any page.
MSGC_BOEHM int GC_incremental_protection_needs() { return 0; }

MSGC_BOEHM void GC_set_min_bytes_allocd(size_t size) { prefer(preferences.least_allocation, size); }
MSGC_BOEHM size_t GC_get_min_bytes_allocd() { return load_relaxed(preferences.least_allocation); }

MSGC_BOEHM void GC_set_disable_automatic_collection(int value) {
  prefer(preferences.manual, value != 0);
}
MSGC_BOEHM int GC_get_disable_automatic_collection() {
  return load_relaxed(preferences.manual) ? 1 : 0;
}

MSGC_BOEHM void GC_set_max_heap_size(Word size) {
  const collector::Exclusive exclusive;
  set_heap_limit(size);
  apply_tuning();
}

MSGC_BOEHM int GC_expand_hp(size_t size) {
  initialize();
  const collector::Exclusive exclusive;
  if (!expand_heap(GC_get_heap_size(), size)) return 0;
  apply_tuning();
  report_heap_size();
  return 1;
}
