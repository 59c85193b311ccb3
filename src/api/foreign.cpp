#include "api/foreign.h"

#include <dlfcn.h>

namespace msgc::api {
namespace {

template <typename Function>
Function* next(const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

}  // namespace

void free_foreign(void* pointer) { next<void(void*)>("free")(pointer); }

void* reallocate_foreign(void* pointer, size_t size) {
  return next<void*(void*, size_t)>("realloc")(pointer, size);
}

size_t foreign_size(void* pointer) { return next<size_t(void*)>("malloc_usable_size")(pointer); }

}  // namespace msgc::api
