// Calls that change the heap's pages, or where a thread's stack is, behind the collector's back.

#include <sys/mman.h>
#include <ucontext.h>

#include <csignal>

#include "api/libc/process.h"
#include "api/libc/wrapper.h"
#include "roots/process.h"
#include "roots/stop_signal.h"

namespace msgc::api {

MSGC_WRAPPER int mprotect(void* start, size_t size, int protection) noexcept {
  before_remapping(start, size);
  return MSGC_NEXT(mprotect)(start, size, protection);
}

MSGC_WRAPPER int pkey_mprotect(void* start, size_t size, int protection, int key) noexcept {
  before_remapping(start, size);
  return MSGC_NEXT(pkey_mprotect)(start, size, protection, key);
}

MSGC_WRAPPER int munmap(void* start, size_t size) noexcept {
  before_remapping(start, size);
  return MSGC_NEXT(munmap)(start, size);
}

MSGC_JUMPING_WRAPPER(mmap, void* start, size_t size) {
  before_remapping(start, size);
  return MSGC_NEXT_ADDRESS(mmap);
}

MSGC_JUMPING_WRAPPER(mmap64, void* start, size_t size) {
  before_remapping(start, size);
  return MSGC_NEXT_ADDRESS(mmap64);
}

MSGC_JUMPING_WRAPPER(mremap, void* start, size_t size) {
  before_remapping(start, size);
  return MSGC_NEXT_ADDRESS(mremap);
}

MSGC_WRAPPER int sigaltstack(const stack_t* stack, stack_t* old) noexcept {
  const int result = MSGC_NEXT(sigaltstack)(stack, old);
  if (result != 0 || stack == nullptr || (stack->ss_flags & SS_DISABLE) != 0) return result;
  roots::note_alternate_stack(stack->ss_size);
  // With SS_AUTODISARM, the kernel no longer says that a handler is on this stack.
  if ((stack->ss_flags & ~SS_ONSTACK) != 0) roots::note_stack_switching();
  return result;
}

MSGC_JUMPING_WRAPPER(makecontext) {
  roots::note_stack_switching();
  return MSGC_NEXT_ADDRESS(makecontext);
}

}  // namespace msgc::api
