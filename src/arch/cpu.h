// What msgc asks of a CPU: its registers, its calling convention, and its way into the kernel.
//
// The headers in this folder are the whole contract, and a subfolder for each CPU fulfils it. Each
// header declares its part, and then includes whatever of that has to be inline or constant.
//
// The rest of msgc takes for granted that words are 64 bits and little-endian, that addresses fit
// in 47 bits, that stacks grow downward, and that static TLS lies below the thread pointer. It also
// recognises older system calls, such as SYS_poll, by name. For a CPU that lacks those, this header
// must define the names as distinct numbers that no call has.
#pragma once

#include <array>

#include "base/base.h"

namespace msgc::arch {

// Bytes below the stack pointer that a leaf function may use.
extern const size_t kRedZone;
// How many registers a callee must preserve, beside the stack pointer.
extern const size_t kPreservedRegisters;
// The numbers that unwind tables give to these.
extern const uint64_t kFramePointerRegister, kStackPointerRegister, kReturnAddressRegister;

// What a function's registers will hold when the call that it is making returns.
struct Frame {
  Address return_address;
  Address stack_pointer;
  Address frame_pointer;
};
// The frame of whatever called the function that this is inlined into.
MSGC_INLINE Frame calling_frame();

MSGC_INLINE void spin_pause();
MSGC_INLINE void prefetch_for_writing(const void* address);

// The sets of vector instructions, from 0 for none. Each includes those before it.
enum class VectorLevel : uint8_t;
VectorLevel best_vector_level();

using SyscallArguments = std::array<long, 6>;
using SyscallGate = long (*)(long number, const SyscallArguments& arguments);
// Only for os::checked_syscall, the gate that all other code goes through.
MSGC_INLINE long raw_syscall(long number, const SyscallArguments& arguments);
// What a seccomp filter is told of the architecture.
extern const uint32_t kAuditArchitecture;

MSGC_INLINE Address thread_pointer();
// A second such register, which libc leaves to the program and no signal frame holds; or 0.
Address spare_segment_base(SyscallGate syscall);
// Fills in as much of a zeroed thread control block as compiled code reads.
void prepare_control_block(Address* block);
// Where, from the thread pointer, glibc before 2.32 notes in an int that there have been threads.
extern const size_t kMultipleThreadsOffset;

// glibc stores some registers in a jmp_buf XORed with a secret, and then rotated by this much.
extern const int kScrambleRotation;
// What setjmp stores for that value of the frame pointer.
uint64_t as_setjmp_stores(uint64_t frame_pointer);

// Lets this thread, and the workers that it starts, read pages under any protection key.
class AllProtectionKeys : Pinned {
 public:
  AllProtectionKeys();
  ~AllProtectionKeys();

 private:
  uint32_t saved_ = 0;
};

}  // namespace msgc::arch

#include "arch/x86_64/abi.h"

namespace msgc::arch {

// What a thread was holding when it made a call.
struct CallerState {
  std::array<Address, kPreservedRegisters> registers;
  Address stack_pointer;
};

// Runs `body` on another stack, so that it neither overflows a small one nor leaves stale pointers
// on it, and clears the scratch registers afterwards.
void call_on_stack(Range stack, FunctionRef<void(const CallerState&)> body);

}  // namespace msgc::arch
