// What is known of a thread that has stopped.
#pragma once

#include "base/base.h"

namespace msgc::world {

struct StoppedThread {
  int id;
  Address thread_pointer;  // its pthread_t
  Address stack_pointer;   // the lowest address in use, red zone included
  Range general_registers;
  Range vector_registers;
  Address alternate_stack;  // its sigaltstack, which only the kernel may know of
  bool on_alternate_stack;
  Address segment_base = 0;  // see arch::spare_segment_base
};

// glibc's SIGSETXID, which programs can neither block, wait for nor handle through libc.
inline constexpr int kUnblockableSignal = 33;

}  // namespace msgc::world
