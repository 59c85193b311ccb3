// Learning of the program's seccomp filters: those that it installs, and those that it inherits.
#pragma once

#include <linux/filter.h>

#include <span>

#include "os/syscall.h"

namespace msgc::os {

bool has_known_seccomp_filter();

// Whether a filter that we could not read is in force, such as one inherited from a container or
// a service manager. We then make only calls that both allow by default. Ask this before making
// another, such as mincore: the gate refuses those until the answer is known.
bool has_unread_seccomp_filter();

// The program has just installed this filter, or entered strict mode. The caller holds the
// collector's lock. These make no system call.
void note_seccomp_filter(std::span<const sock_filter> filter);
void note_strict_seccomp();

// A program can also install a filter by a system call of its own making, which no wrapper sees.
// A face that has wrappers calls the first of these as it starts, and the collector calls the
// second before it sets to work. Once there is such a filter, only the most ordinary calls are
// allowed.
void count_inherited_seccomp_filters();
void look_for_unseen_seccomp_filter();

}  // namespace msgc::os
