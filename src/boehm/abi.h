// The parts of libgc 8.2's binary interface that several files share. Clients compile against
// libgc's own headers; this library does not need them.
#pragma once

#include "base/base.h"

#define MSGC_BOEHM extern "C" MSGC_EXPORT

namespace msgc::boehm {

using Word = unsigned long;

enum Status : int { kSuccess, kDuplicate, kNoMemory, kUnimplemented, kNotFound };

struct StackBase {
  void* bottom;
};

using Callback = void (*)();
using Task = void* (*)(void* data);
using OutOfMemoryHandler = void* (*)(size_t size);
using FinalizerFunction = void (*)(void* object, void* data);
using StopFunction = int (*)();

}  // namespace msgc::boehm

// Clients write these directly and at any time, so read them afresh. An executable may hold the
// only copy in use (a copy relocation): they must stay preemptible, and be reached through the GOT.
extern "C" {
#pragma GCC visibility push(default)
extern int GC_all_interior_pointers;
extern int GC_dont_gc;
extern int GC_finalize_on_demand;
extern int GC_find_leak;
extern int GC_java_finalization;
extern int GC_no_dls;
extern int GC_parallel;
extern int GC_full_freq;
extern unsigned long GC_time_limit;
extern msgc::boehm::Word GC_free_space_divisor;
extern msgc::boehm::Word GC_gc_no;
extern msgc::boehm::Word GC_max_retries;
extern msgc::boehm::Word GC_non_gc_bytes;
extern char* GC_stackbottom;
extern void* GC_least_plausible_heap_addr;
extern void* GC_greatest_plausible_heap_addr;
extern msgc::boehm::OutOfMemoryHandler GC_oom_fn;
extern msgc::boehm::Callback GC_finalizer_notifier;
extern msgc::boehm::Callback GC_push_other_roots;
extern void (*GC_on_heap_resize)(msgc::boehm::Word size);
extern void (*GC_on_abort)(const char* message);
#pragma GCC visibility pop
}

// The library calls this at exit, as a client would.
MSGC_BOEHM void GC_gcollect();

// Defines GC_set_NAME and GC_get_NAME. Each is one atomic access, so it needs no lock.
#define MSGC_BOEHM_ACCESSORS(name, variable)                                             \
  MSGC_BOEHM void GC_set_##name(decltype(variable) value) {                              \
    msgc::store_relaxed(variable, value);                                                \
  }                                                                                      \
  MSGC_BOEHM decltype(variable) GC_get_##name() { return msgc::load_relaxed(variable); } \
  static_assert(std::is_scalar_v<decltype(variable)>)
