#include "api/libc/wrapper.h"

#include "os/module.h"

namespace msgc::api {
namespace {

long missing_function() {
  errno = ENOSYS;
  return -1;
}

}  // namespace

void* resolve_next(void*& cache, const char* name) {
  void* function = os::find_next(name);
  if (function == nullptr) function = reinterpret_cast<void*>(&missing_function);
  store_relaxed(cache, function);
  return function;
}

}  // namespace msgc::api
