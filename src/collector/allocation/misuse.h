// What to do when the program passes a pointer that it should not have. `function` is the one that
// it called. No lock is held.
#pragma once

#include "collector/collector.h"

namespace msgc::collector {

[[noreturn]] void report_interior_pointer(Address pointer, const heap::Object& slot,
                                          const char* function);
[[noreturn]] void report_double_free(Address pointer, const char* function);

// The slot is free. Returns only if the collector may have been the one to free it.
void report_free_slot(Collector& collector, Address pointer, const char* function);

// If the last cycle found the object unreachable, the program hides pointers.
void notice_if_unreachable(Collector& collector, const heap::Object& object, const char* function);

}  // namespace msgc::collector
