// Stepping over the frames that os::FrameRule cannot describe, such as a signal's or one that has
// been realigned. libunwind does that, and so makes stacks whole.
//
// It is given the registers and the tables, and reads memory through us. So it needs neither its
// cache per thread, nor the loader's lock, nor the pipe with which it tests addresses.
#pragma once

#include "arch/cpu.h"

namespace msgc::report {

enum class Unwinder : uint8_t { unloaded, loading, ready, missing };
Unwinder unwinder_state();

// Loads libunwind, with its symbols hidden from the program, if that has not been tried and the
// dynamic loader is at rest. It may allocate, and never waits for another thread to do it.
void load_unwinder();

// An object from malloc that only the unwinder knows of, and that must stay alive; or 0.
Address unwinder_memory();

enum class Unwound : uint8_t { stepped, outermost, undescribed, failed };

// Changes `frame` to its caller's, if the result is `stepped`. `tables` is the .eh_frame_hdr of its
// module. The unwinder is ready, and no two calls overlap.
Unwound step_with_libunwind(arch::Frame& frame, const void* tables,
                            FunctionRef<bool(Address)> is_readable);

}  // namespace msgc::report
