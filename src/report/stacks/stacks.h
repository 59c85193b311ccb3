// Walking the calling thread's stack.
#pragma once

#include "os/unwind/frame_rule.h"
#include "report/stacks/known_modules.h"
#include "report/stacks/unusual_frames.h"

namespace msgc::report {

// An instruction that some stack has passed through.
struct KnownCall {
  enum class Shape : uint8_t { usual, unusual, outermost };

  Address instruction;
  const KnownModule* module;
  uint32_t index;
  Shape shape;
  os::FrameRule rule;  // if the shape is usual
  mutable const KnownCall* first_caller;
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

// True also if that cannot be told.
bool is_in_signal_handler();

// Calls visit(frame, its stack pointer), innermost first, for as long as that returns true.
void walk_stack(FunctionRef<bool(const KnownCall&, Address)> visit);

}  // namespace msgc::report
