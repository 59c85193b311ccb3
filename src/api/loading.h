// Learning of each module before its code runs.
//
// dlopen cannot be followed by code of ours, since it takes its caller from its return address. But
// the loader allocates a table of symbol versions for each module once it has mapped them all, and
// before it runs a constructor. It does that with calloc, while it tells debuggers that its list is
// changing.
#pragma once

#include <link.h>

#include "base/base.h"

namespace msgc::api {

// For the modules that were loaded at start-up. It takes no lock.
void note_first_modules();

void note_new_modules(const void* caller);

MSGC_INLINE void watch_the_loader() {
  if (_r_debug.r_state != r_debug::RT_CONSISTENT) [[unlikely]]
    note_new_modules(__builtin_return_address(0));
}

}  // namespace msgc::api
