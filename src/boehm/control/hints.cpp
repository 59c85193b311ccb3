// Tuning that means nothing to this collector. It is remembered for the getters, and ignored.
#include "boehm/abi.h"

using namespace msgc::boehm;

extern "C" {
MSGC_EXPORT int GC_dont_expand = 0;
MSGC_EXPORT int GC_dont_precollect = 0;
MSGC_EXPORT int GC_use_entire_heap = 0;
int GC_full_freq = 19;
unsigned long GC_time_limit = 999999;  // means no limit
}

namespace {

struct TimeLimit {
  unsigned long milliseconds;
  unsigned long nanoseconds;
};

constinit unsigned long time_limit_nanoseconds = 0;
constinit int rate = 10;
constinit int max_prior_attempts = 1;
constinit int manual_dirty_bits = 0;

}  // namespace

MSGC_BOEHM_ACCESSORS(dont_expand, GC_dont_expand);
MSGC_BOEHM_ACCESSORS(dont_precollect, GC_dont_precollect);
MSGC_BOEHM_ACCESSORS(full_freq, GC_full_freq);
MSGC_BOEHM_ACCESSORS(time_limit, GC_time_limit);
MSGC_BOEHM_ACCESSORS(rate, rate);
MSGC_BOEHM_ACCESSORS(max_prior_attempts, max_prior_attempts);
MSGC_BOEHM_ACCESSORS(manual_vdb_allowed, manual_dirty_bits);

MSGC_BOEHM void GC_set_time_limit_tv(TimeLimit limit) {
  GC_time_limit = limit.milliseconds;
  time_limit_nanoseconds = limit.nanoseconds;
}
MSGC_BOEHM TimeLimit GC_get_time_limit_tv() { return {GC_time_limit, time_limit_nanoseconds}; }

// The kernel reports written pages, so the client's write barrier is not needed.
MSGC_BOEHM void GC_change_stubborn(const void* /*object*/) {}
MSGC_BOEHM void GC_end_stubborn_change(const void* /*object*/) {}
MSGC_BOEHM void GC_debug_change_stubborn(const void* /*object*/) {}
MSGC_BOEHM void GC_debug_end_stubborn_change(const void* /*object*/) {}
MSGC_BOEHM void GC_ptr_store_and_dirty(const void** field, const void* value) { *field = value; }

// The pacer counts for itself.
MSGC_BOEHM void GC_incr_bytes_allocd(size_t /*size*/) {}
MSGC_BOEHM void GC_incr_bytes_freed(size_t /*size*/) {}

// A thread's alternate stack is found without this.
MSGC_BOEHM void GC_register_altstack(void* /*stack*/, Word /*size*/, void* /*alternate*/,
                                     Word /*alternate_size*/) {}

// The tables of finalizers are always roots.
MSGC_BOEHM void GC_push_finalizer_structures() {}

// Passing a pointer to another library is what keeps it alive.
MSGC_BOEHM void GC_noop1(Word /*value*/) {}

MSGC_BOEHM void GC_deinit() {}
