// The collector that a never-freeing workload runs on: libgc.so.1, whichever one the loader found,
// or plain malloc if libmsgc.so is preloaded.
#pragma once

#define GC_THREADS
#define GC_NO_THREAD_REDIRECTS
#include <gc/gc.h>
#include <gc/gc_disclaim.h>
#include <gc/gc_typed.h>
#include <pthread.h>

#include <cstdlib>

#include "msgc.h"
#include "workload.h"

namespace workload {

struct Collector {
  const char* allocator_name;
  void* (*allocate)(size_t size);
  void* (*allocate_pointer_free)(size_t size);
  void (*collect)();
  void (*disable)();
  void (*enable)();
  size_t (*collections)();
  int (*create_thread)(pthread_t* thread, const pthread_attr_t*, void* (*start)(void*), void*);
  int (*join_thread)(pthread_t thread, void** result);
};

inline size_t msgc_collections() {
  msgc_stats stats{};
  if_loaded<decltype(msgc_get_stats)>("msgc_get_stats")(&stats, sizeof stats);
  return stats.collections;
}

inline Collector start_collector(bool marks_in_parallel) {
  if (auto* collect = if_loaded<void()>("msgc_collect")) {
    return {"malloc",
            malloc,
            if_loaded<void*(size_t)>("msgc_malloc_pointer_free"),
            collect,
            if_loaded<void()>("msgc_disable"),
            if_loaded<void()>("msgc_enable"),
            msgc_collections,
            pthread_create,
            pthread_join};
  }
  GC_INIT();
  // Boehm's collector otherwise marks alone until the program starts a thread.
  if (marks_in_parallel) GC_start_mark_threads();
  return {"GC_malloc", GC_malloc,    GC_malloc_atomic,  GC_gcollect,    GC_disable,
          GC_enable,   GC_get_gc_no, GC_pthread_create, GC_pthread_join};
}

}  // namespace workload
