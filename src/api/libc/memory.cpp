// Calls that change the heap's pages, or where a thread's stack is, behind the collector's back.

#include <sys/mman.h>
#include <ucontext.h>

#include "api/libc/process.h"
#include "api/libc/wrapper.h"
#include "roots/process.h"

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

MSGC_JUMPING_WRAPPER(makecontext) {
  roots::note_stack_switching();
  return MSGC_NEXT_ADDRESS(makecontext);
}

}  // namespace msgc::api
