// Walking the calling thread's stack.
#pragma once

#include "report/stacks/known_modules.h"
#include "report/stacks/unwind_rules.h"

namespace msgc::report {

// The rule of a frame that ends with its return address.
struct PlainRule {
  int32_t size;  // from the stack pointer or the frame pointer to its end
  // How far below its end the caller's frame pointer is: 8 if it is unchanged, and 0 if the frame
  // is not plain after all.
  uint8_t saved_frame_pointer;
  bool uses_frame_pointer;
};

// An instruction that some stack has passed through.
struct KnownCall {
  Address instruction;
  const KnownModule* module;
  uint32_t index;
  PlainRule plain_rule;
  mutable const KnownCall* first_caller;
  UnwindRule rule;
};

const KnownCall& frame_at(uint32_t index);

struct Stack {
  static constexpr size_t kMaxDepth = 64;

  std::array<uint32_t, kMaxDepth> indices;  // of frames, innermost first
  uint32_t depth;
  uint64_t hash;

  std::span<const uint32_t> frames() const { return {indices.data(), depth}; }
};

// Starts at the caller of this library. The stack is empty if there is no unwinder.
void capture_stack(Stack& stack);

// Calls visit(frame, its stack pointer), innermost first, for as long as that returns true.
void walk_stack(FunctionRef<bool(const KnownCall&, Address)> visit);

}  // namespace msgc::report
