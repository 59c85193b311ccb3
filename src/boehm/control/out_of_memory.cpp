#include "boehm/control/out_of_memory.h"

#include "boehm/control/statistics.h"
#include "boehm/runtime/messages.h"

msgc::boehm::OutOfMemoryHandler GC_oom_fn = [](size_t /*size*/) -> void* { return nullptr; };

void* msgc::boehm::out_of_memory(size_t size) {
  warn("GC Warning: Out of Memory! The heap has %lu MiB and cannot grow.\n",
       GC_get_heap_size() / kMiB);
  return load_relaxed(GC_oom_fn)(size);
}

MSGC_BOEHM_ACCESSORS(oom_fn, GC_oom_fn);
