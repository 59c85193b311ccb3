// The word of the program's that the kernel keeps with each entry of an epoll set.
//
// /proc lists the entries, but gVisor's does not, and before Linux 5.14 a process that has dropped
// privileges may not read the list. So the wrappers of libc report each entry as well, until a
// collection has proved that the list can be counted on.
#pragma once

#include "roots/visitor.h"

namespace msgc::roots {

// These may be called in any thread or signal handler, after the system call. `data` is 0 for an
// entry that was deleted.
void note_epoll_set(int epoll);
void note_epoll_entry(int epoll, int descriptor, Address data);

// These serve a scan of the roots. The first returns false if /proc, at `path`, does not list the
// set. The notes have to do then, provided that the set is one that the wrappers have seen.
bool scan_listed_epoll_entries(Visitor& visitor, const char* path);
bool epoll_set_was_noted(int epoll);
void scan_noted_epoll_entries(Visitor& visitor);

}  // namespace msgc::roots
