// How the program has mapped its files, which the memory map no longer shows once a mapping has
// been protected or replaced. A file can hold the program's pointers only if it could write to it.
//
// The wrappers of libc tell us. They may run in any thread or signal handler, so nothing here takes
// a lock, and the oldest notes make room for new ones.
#pragma once

#include "os/memory/mappings.h"

namespace msgc::roots {

// The program has just mapped this descriptor with MAP_SHARED.
void note_shared_view(Range pages, int descriptor, bool writable);
// It has just moved or resized a mapping.
void note_moved_view(Address from, Range to);
// It is about to unmap these pages, or to make them writable.
void note_unmapped_pages(Range pages);
void note_writable_pages(Range pages);

// Whether the process is known to have had a shared, writable view of the mapping's file.
bool file_was_writable(const os::Mapping& mapping);
// Whether this shared mapping is known to have been read-only ever since it was made.
bool view_was_never_writable(const os::Mapping& mapping);

}  // namespace msgc::roots
