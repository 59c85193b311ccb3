// Memory for the library's own use. It is never scanned, so a pointer kept here keeps nothing
// alive. The same goes for the library's static variables, but not for its TLS.
#pragma once

#include "base/base.h"

namespace msgc::os {

// Zeroed memory, aligned to 64 bytes, or null. Sizes are rounded up to a power of two, and pages
// are touched only when used. On a program's thread, call these inside a NoStop scope or while
// holding the collector's lock.
void* allocate_metadata(size_t size);
void free_metadata(void* memory, size_t size);

}  // namespace msgc::os
