// Telling a system call that our stop signal cut short from one that the program's own did.
#pragma once

#include <ucontext.h>

namespace msgc::roots {

// The stop signal's handler calls this last, on the interrupted thread, with all signals blocked.
void note_interruption(ucontext_t& context);

}  // namespace msgc::roots
