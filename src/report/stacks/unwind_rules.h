// How to get from a frame to its caller's, as libunwind reads it in the unwind tables.
//
// libunwind never sees a real stack here. It steps once over a frame whose registers and memory
// hold symbols, and what comes out is a rule that is good for every later visit to that address.
// So the common walk takes no lock and makes no system call, and libunwind needs neither its
// cache per thread, nor the loader's lock, nor the pipe with which it tests addresses.
#pragma once

#include "base/base.h"

namespace msgc::report {

struct UnwindRule {
  enum Base : uint8_t { kStackPointer, kFramePointer, kLoaded, kNone };
  struct Sum {
    int32_t offset = 0;
    Base base = kNone;
  };

  Sum load;            // where kLoaded is read from, in realigned and signal frames
  Sum stack_pointer;   // the caller's
  Sum return_address;  // where it is stored; kNone in the outermost frame
  Sum frame_pointer;   // where the caller's is stored; kNone if it is unchanged

  // The kernel saves the stack pointer and the program counter side by side.
  bool is_signal_frame() const {
    return load.base == kStackPointer && return_address.base == kStackPointer;
  }
};

enum class Unwinder : uint8_t { unloaded, loading, ready, missing };
Unwinder unwinder_state();

// Loads libunwind, with its symbols hidden from the program, if that has not been tried and the
// dynamic loader is at rest. It may allocate, and never waits for another thread to do it.
void load_unwinder();

// An object from malloc that only the unwinder knows of, and that must stay alive; or 0.
Address unwinder_memory();

// `tables` is the module's .eh_frame_hdr. The unwinder is ready, and no two calls overlap.
UnwindRule find_unwind_rule(Address instruction, const void* tables);

}  // namespace msgc::report
