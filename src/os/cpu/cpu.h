// Registers, stacks and signal frames on x86-64.
#pragma once

#include <ucontext.h>

#include <array>

#include "base/base.h"

namespace msgc::os {

// Bytes below the stack pointer that a leaf function may use.
inline constexpr size_t kRedZone = 128;

inline Address thread_pointer() {
  Address pointer = 0;
  __asm__("mov %%fs:0, %0" : "=r"(pointer));
  return pointer;
}

// The base of the other segment, which libc leaves to the program. No signal frame holds it.
Address spare_segment_base();

// Calls _setjmp(context) with that value in the frame pointer's register.
extern "C" MSGC_INTERNAL void call_setjmp(void* context,
                                          uint64_t frame_pointer) __asm__("msgc_call_setjmp");

inline void prefetch_for_writing(const void* address) {
  __asm__ volatile("prefetchw (%0)" : : "r"(address));
}

// What a thread was holding when it made a call.
struct CallerState {
  std::array<Address, 6> registers;  // those that a callee must preserve
  Address stack_pointer;
};

// Runs `body` on another stack, so that it neither overflows a small one nor leaves stale pointers
// on it, and clears the scratch registers afterwards.
void call_on_stack(Range stack, FunctionRef<void(const CallerState&)> body);

Address stack_pointer_of(const ucontext_t& context);
Range general_registers_of(const ucontext_t& context);
Range vector_registers_of(const ucontext_t& context);

// What a signal handler installed without libc returns to.
extern "C" void msgc_return_from_signal() __asm__("__restore_rt");

// Lets this thread, and the helpers that it starts, read pages under any protection key.
class AllProtectionKeys : Pinned {
 public:
  AllProtectionKeys();
  ~AllProtectionKeys();

 private:
  uint32_t saved_ = 0;
};

enum class VectorLevel : uint8_t { plain, sse2, avx2, avx512 };
VectorLevel best_vector_level();

}  // namespace msgc::os
