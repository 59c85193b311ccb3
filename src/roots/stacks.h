// Telling the used part of each thread's stack from the dead part below it.
#pragma once

#include "os/memory/mappings.h"
#include "roots/visitor.h"
#include "world/world.h"

namespace msgc::roots {

struct Stack {
  int thread;
  Address bottom;  // of the dead part; equal to `pointer` if that is not known
  Address pointer;
  Address top;
};

// `mapping` holds the thread's stack pointer. The thread may be on a fiber's stack, somewhere in a
// mapping that holds anything else, so only a stack that libc or the kernel made has a dead part.
Stack stack_of(const world::StoppedThread& thread, const os::Mapping& mapping);

// A stack that libc made. It keeps them for reuse after their threads have ended.
struct CachedStack {
  Range range;
  Address tls_vector;  // a block from malloc that libc goes on using
};

// Visits those in the program's mappings, in order of address, whether their threads have ended or
// not. The world is stopped.
void for_each_cached_stack(FunctionRef<void(const CachedStack&)> visit);

}  // namespace msgc::roots
