#include "world/interruption.h"

#include <ctime>

#include "os/clock.h"
#include "os/sandbox/seccomp.h"
#include "world/restarted_call.h"
#include "world/stopped_thread.h"

namespace msgc::world {

constinit thread_local WaitState wait_state{};

namespace {

// Cancellation is libc's signal 32. A fault must be delivered when it happens.
constexpr os::SignalSet kHeldSignals =
    ~(os::signal_bit(32) | os::signal_bit(kUnblockableSignal) | os::signal_bit(SIGSEGV) |
      os::signal_bit(SIGBUS) | os::signal_bit(SIGTRAP) | os::signal_bit(SIGSYS));

// Both are more than libc's thin wrappers take, and a signal's frame is larger than the second.
constexpr size_t kMaxFunctionSize = 512;
constexpr size_t kMaxFrameDistance = 768;

constinit const void* unwind_tables_of_libc = nullptr;
constinit ChooseFinisher choose_finisher = nullptr;

bool may_hold_signals() {
  return os::seccomp_allows(SYS_rt_sigprocmask, {SIG_SETMASK}) && os::seccomp_allows(SYS_ppoll, {});
}

void hold_signals(ucontext_t& context) {
  os::SignalSet& mask = os::signal_mask_of(context);
  wait_state.function = 0;
  wait_state.held = true;
  wait_state.program_mask = mask;
  mask |= kHeldSignals;
}

os::SignalSet waiting_signals(ucontext_t& context) {
  return os::pending_signals() & kHeldSignals & ~os::signal_mask_of(context);
}

bool has_signal_waiting(ucontext_t& context) { return waiting_signals(context) != 0; }

void take_waiting_signals(arch::ReturningCall& call) {
  bool handled = false;
  {
    Wait wait;
    wait.adopt_held_signals();
    handled = take_pending_signals(*wait.program_mask());
  }
  if (!handled) wait_state.result = call.result;
}

void interrupt_or_restart(arch::ReturningCall& call) {
  const long number = call.result;
  Wait wait;
  wait.adopt_held_signals();
  if (finish_if_ready(number, call)) return;
  call.result = -EINTR;
  if (!take_pending_signals(*wait.program_mask())) call.restart(number);
}

// The replacement for libgc leaves calls as Boehm's does.
bool looks_after_restart(const ucontext_t& context) {
  return unwind_tables_of_libc != nullptr && is_restarting_wait(context);
}

bool is_wrapped(const ucontext_t& context) {
  return wait_state.frame - arch::stack_pointer_of(context) < kMaxFrameDistance;
}

// Go makes its own calls on stacks that have no room to spare, and takes its signals on others.
bool has_room_for_detour(const ucontext_t& context) {
  return context.uc_stack.ss_size == 0 || is_wrapped(context) ||
         os::find_function_shape(arch::instruction_of(context), unwind_tables_of_libc);
}

void note_restart(ucontext_t& context) {
  if (!any_ends_waits(waiting_signals(context)) || !has_room_for_detour(context) ||
      !may_hold_signals()) {
    return;
  }
  hold_signals(context);
  arch::take_detour(context, interrupt_or_restart);
}

}  // namespace

bool is_in_wait(const ucontext_t& context) {
  return arch::syscall_result_of(context) == -EINTR || looks_after_restart(context);
}

// Another thread may take a pending signal first, or it may be ignored: only trying tells. The
// trial has to be a real wait, or gVisor would run the handler and report no interruption.
bool take_pending_signals(const sigset_t& mask) {
  const os::SignalSet taken = kHeldSignals & ~os::bits_of(mask);
  if (os::seccomp_allows(SYS_rt_sigpending, {}) && (os::pending_signals() & taken) == 0)
    return false;
  Wait wait;
  timespec moment = os::to_timespec(os::kMillisecond);
  long result = 0;
  do {
    result = os::syscall(SYS_ppoll, nullptr, 0, &moment, &mask, sizeof(os::SignalSet));
  } while (wait.cut_short(result));
  return result == -EINTR;
}

void note_interruption(ucontext_t& context) {
  if (looks_after_restart(context)) return note_restart(context);
  WaitState& state = wait_state;
  if (state.frame == 0 && arch::syscall_result_of(context) != -EINTR) return;
  const long result =
      arch::is_returning_from_syscall(context) ? arch::syscall_result_of(context) : 0;
  if (result == 0 || (result < 0 && result != -EINTR)) {
    // The wrapper has yet to act on an earlier stop.
    if (state.result != 0 && has_signal_waiting(context)) state.result = 0;
    return;
  }

  const Address instruction = arch::instruction_of(context);
  const bool wrapped = is_wrapped(context);
  const os::CallChain callers(context, result == -EINTR ? unwind_tables_of_libc : nullptr);
  if (result == -EINTR && !wrapped && choose_finisher != nullptr) {
    if (const Finisher finish = choose_finisher(callers); finish && may_hold_signals()) {
      hold_signals(context);
      return arch::take_detour(context, finish);
    }
  }
  if (state.frame == 0) return;

  const bool in_holder =
      instruction - state.function < kMaxFunctionSize || callers.includes(state.function);
  if (result == -EINTR && wrapped && in_holder && may_hold_signals()) {
    hold_signals(context);
  } else if (has_signal_waiting(context) && may_hold_signals()) {
    hold_signals(context);
    return arch::take_detour(context, take_waiting_signals);
  }
  state.result = result;
}

bool Wait::take_note(long result) {
  adopt_held_signals();
  wait_state.function = 0;
  return std::exchange(wait_state.result, 0) == result;
}

void Wait::adopt_held_signals() {
  if (!std::exchange(wait_state.held, false) || std::exchange(held_, true)) return;
  os::bits_of(mask_) = wait_state.program_mask;
}

void Wait::release_signals() {
  adopt_held_signals();
  if (!std::exchange(held_, false)) return;
  os::syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask_, nullptr, sizeof(os::SignalSet));
}

void recognise_calls_of_libc(const void* unwind_tables, ChooseFinisher choose) {
  unwind_tables_of_libc = unwind_tables;
  choose_finisher = choose;
}

}  // namespace msgc::world
