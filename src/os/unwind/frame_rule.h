// Stepping from a frame to its caller's, by the unwind tables that compilers emit.
//
// Only the two usual shapes of frame are understood: a fixed distance from the stack pointer, and a
// fixed distance from the frame pointer. Nothing here allocates, locks or makes a system call.
#pragma once

#include <algorithm>
#include <optional>

#include "arch/cpu.h"

namespace msgc::os {

// In words. A frame ends just above the return address of its own caller.
struct FrameRule {
  uint32_t size = 1;  // from the stack pointer, or from the frame pointer, to the frame's end
  bool from_frame_pointer = false;
  uint32_t saved_frame_pointer = 0;  // how far below the end it is; 0 if it is unchanged

  MSGC_INLINE Address end_of(const arch::Frame& frame) const {
    return (from_frame_pointer ? frame.frame_pointer : frame.stack_pointer) +
           size * sizeof(Address);
  }
  // Reads the last words of the frame. Whether the frame pointer is among them is hard to predict,
  // so that is no branch.
  MSGC_INLINE arch::Frame caller_of(const arch::Frame& frame) const {
    const Address end = end_of(frame);
    const Address saved = *pointer_to<const Address>(end - bytes_read());
    const Address keep = Address{saved_frame_pointer != 0} - 1;
    return {pointer_to<const Address>(end)[-1], end,
            (frame.frame_pointer & keep) | (saved & ~keep)};
  }
  MSGC_INLINE size_t bytes_read() const {
    return std::max(saved_frame_pointer, 1U) * sizeof(Address);
  }

  // Returns false, and changes nothing, if the frame cannot be of this shape.
  MSGC_INLINE bool step(arch::Frame& frame) const {
    constexpr size_t kLargestFrame = kMiB;
    if (end_of(frame) - frame.stack_pointer - sizeof(Address) >= kLargestFrame) return false;
    frame = caller_of(frame);
    return true;
  }
};

struct FunctionShape {
  Address start;
  size_t code_bytes;
  FrameRule rule;  // at the instruction that was asked about
};

// `tables` is the .eh_frame_hdr of the module that holds `instruction`, or null.
std::optional<FunctionShape> find_function_shape(Address instruction, const void* tables);

}  // namespace msgc::os
