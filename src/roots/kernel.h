// Pointers that only the kernel holds.
#pragma once

#include "roots/visitor.h"

namespace msgc::roots {

// Visits those that can be listed. The world is stopped. `thread` is a live thread of the
// program, whose entry in /proc shows its descriptors: the main thread may have exited, and the
// caller may be a helper with descriptors of its own. `has_async_io` says that the process has an
// io_uring or AIO ring mapped.
Skip scan_kernel_pointers(Visitor& visitor, int thread, bool has_async_io);

// Says once that such pointers have stopped reclaiming, if they have. The world runs, because
// whoever reads standard error may be part of it.
void warn_of_kernel_pointers();

// A thread has left the others' table of descriptors for one of its own.
void note_private_descriptors();

}  // namespace msgc::roots
