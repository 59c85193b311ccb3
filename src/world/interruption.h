// Telling a system call that our stop signal cut short from one that the program's own did.
//
// The stop signal's handler notes the result of the call that it finds the thread returning from.
// The wrapper around that call sees the note, and makes the call again. What is hard is a signal of
// the program's that comes during the stop: its handler would run before the second call, which it
// then could not interrupt. There are two ways round that.
//
// - If the call has a form that takes a signal mask, the program's signals stay blocked from the
//   stop until that form unblocks them. No signal can slip through.
// - Otherwise the thread takes the signals that are pending in a way that shows whether a handler
//   ran, and then makes no note. One that comes in the next microsecond does not interrupt.
#pragma once

#include <ucontext.h>

#include <atomic>

#include "arch/context.h"
#include "os/signals.h"
#include "os/unwind/call_chain.h"

namespace msgc::world {

// Whether the stop signal found the thread in a call that a signal of the program's may end.
bool is_in_wait(const ucontext_t& context);

// The stop signal's handler calls this last, on the interrupted thread, with all signals blocked.
void note_interruption(ucontext_t& context);

// Shared by a thread and the stop signal's handler on it. A longjmp may leave any of it behind.
struct WaitState {
  Address frame;     // of the innermost Wait; 0 if there is none
  Address function;  // if not 0: hold the signals when a call in this function is interrupted
  long result;       // of the call that was interrupted; 0 if none was
  bool held;         // the handler has left the program's signals blocked
  os::SignalSet program_mask;
};
MSGC_INTERNAL extern constinit thread_local WaitState wait_state;

// A scope in which a thread makes a call that may block, perhaps several times.
class Wait : Pinned {
 public:
  MSGC_INLINE Wait() : outer_frame_(std::exchange(wait_state.frame, address_of(this))) {
    forget_note();
  }
  MSGC_INLINE ~Wait() {
    forget_note();
    wait_state.frame = outer_frame_;
    if (held_ || wait_state.held) [[unlikely]]
      release_signals();
  }

  // The next call is made by libc's `function`, and the caller can go on with program_mask().
  void hold_signals_in(const void* function) {
    if (!held_) wait_state.function = address_of(function);
  }

  // Whether the call that just gave `result`, in the kernel's terms, met our signal and no other.
  MSGC_INLINE bool cut_short(long result = -EINTR) {
    std::atomic_signal_fence(std::memory_order_seq_cst);
    return wait_state.result != 0 && take_note(result);
  }

  // Takes over signals that the handler has just held, to release them at the end of the scope.
  void adopt_held_signals();
  // Null unless the program's signals are being held.
  const sigset_t* program_mask() const { return held_ ? &mask_ : nullptr; }
  void release_signals();

  // For use after making other system calls in the scope, which a stop may have met as well.
  MSGC_INLINE static void forget_note() {
    wait_state.function = 0;
    wait_state.result = 0;
    std::atomic_signal_fence(std::memory_order_seq_cst);
  }

 private:
  bool take_note(long result);

  Address outer_frame_;
  bool held_ = false;
  sigset_t mask_;
};

// While signals are held: takes those that `mask` lets through. Returns whether a handler ran.
bool take_pending_signals(const sigset_t& mask);

// For calls that libc makes itself, which pass no wrapper. When one of them is interrupted,
// `choose` is asked, in the handler, for a function that finishes it; it may return null. That
// function runs with the program's signals held, and a Wait in it takes them over.
using Finisher = void (*)(arch::ReturningCall& call);
using ChooseFinisher = Finisher (*)(const os::CallChain& callers);
void recognise_calls_of_libc(const void* unwind_tables, ChooseFinisher choose);

}  // namespace msgc::world
