// The threads that collections stop and scan.
#pragma once

#include <pthread.h>

#include "boehm/abi.h"
#include "os/threads/mutex.h"
#include "world/world.h"

namespace msgc::boehm {

// Guarded by the collector's lock. Its address is the handle that clients get.
struct Thread {
  enum class State : uint8_t {
    registered,
    adopted,   // it allocated without registering, which would otherwise be unsafe
    finished,  // only its result is still a root
  };

  pthread_t handle;
  int id;
  State state;
  bool primordial;      // it started the library, and its stack ends at GC_stackbottom
  bool joinable;        // made by GC_pthread_create, and neither joined nor detached
  bool releasing_lock;  // see allocator_lock.cpp
  Range own_stack;      // the one that it was born with, if known
  Address stack_bottom;
  Address blocked_at;  // its stack pointer while in GC_do_blocking, where it is not stopped
  void* result;
  os::Futex suspension;  // see suspension.cpp

  Address bottom() const { return primordial ? address_of(GC_stackbottom) : stack_bottom; }
  void set_bottom(Address bottom);
  bool is_stopped_by_collections() const { return state != State::finished && blocked_at == 0; }
};

// Null unless the calling thread is registered or adopted.
MSGC_INTERNAL extern constinit thread_local Thread* current_thread;

// Fixed once the library has started. libgc calls the second its restart signal.
MSGC_INTERNAL extern constinit int stop_signal;
MSGC_INTERNAL extern constinit int suspend_signal;

// These take the collector's lock.
void adopt_current_thread();
Thread& register_current_thread(Address stack_bottom);  // 0: its own stack's
void withdraw_current_thread();
Range stack_of_current_thread();  // the one that it was born with; empty if that is not known

// The caller of these holds it.
void start_threads();  // the caller becomes the primordial thread
Thread* find_thread(pthread_t handle);
void for_each_thread(FunctionRef<void(Thread&)> visit);
void forget_thread(Thread& thread);  // a finished one
void forget_threads_after_fork();
world::StopRequest threads_to_stop();

}  // namespace msgc::boehm
