#include "world/stop_signal.h"

#include <cstring>

#include "arch/context.h"
#include "os/clock.h"
#include "os/signals.h"
#include "os/threads/mutex.h"
#include "os/threads/no_stop.h"
#include "world/interruption.h"

namespace msgc::world {
namespace {

constexpr unsigned long kHasRestorer = 0x04000000;

constinit os::SignalAction previous_action{};
constinit ParkedThread closed{};
constinit std::atomic<ParkedThread*> parked{&closed};
constinit os::Futex parked_count{0};
constinit std::atomic<uint32_t> awaited_count{0};
constinit os::Futex releases{0};
constinit std::atomic<bool> signals_waited{false};
constinit std::atomic<bool> released_threads{false};
// 1 while the main thread is parked in a wait that a signal of the program's would end.
constinit os::Futex main_thread_waits{0};
constinit std::atomic<bool> avoids_alternate_stacks{false};

// Linux offers a process's signal to its main thread first, and programs count on that. One that
// came during the stop would go to whichever thread woke first.
void let_main_thread_go_first(int thread, os::SignalSet blocked) {
  constexpr int kMaxNaps = 20;
  if (thread == os::process_id()) return;
  const os::SignalSet wanted = ~blocked & ~os::signal_bit(kUnblockableSignal);
  for (int nap = 0; nap < kMaxNaps && (os::pending_signals() & wanted) != 0; ++nap) {
    os::futex_wait(releases, releases.load(), 100 * os::kMicrosecond);
  }
}

void park(ucontext_t& context) {
  const Address stack_pointer = arch::stack_pointer_of(context);
  const Range alternate = Range::of(context.uc_stack.ss_sp, context.uc_stack.ss_size);
  ParkedThread self{
      {os::thread_id(), arch::thread_pointer(), stack_pointer - arch::kRedZone,
       arch::general_registers_of(context), arch::vector_registers_of(context), alternate.begin,
       alternate.contains(stack_pointer), arch::spare_segment_base(os::checked_syscall)},
      parked.load(),
      false};
  do {
    if (self.next == &closed) return;  // the stop that sent this signal has given up
  } while (!parked.compare_exchange_weak(self.next, &self));
  const bool is_main_wait = is_in_wait(context) && self.thread.id == os::process_id();
  if (is_main_wait) main_thread_waits = 1;
  if (++parked_count >= awaited_count) os::futex_wake(parked_count);

  for (uint32_t seen = releases; !self.released; seen = releases) os::futex_wait(releases, seen);
  if (is_main_wait) {
    main_thread_waits = 0;
    os::futex_wake(main_thread_waits);
  }
  if (signals_waited) let_main_thread_go_first(self.thread.id, os::signal_mask_of(context));
}

void on_signal(int signal, siginfo_t* info, void* context) {
  if (info->si_code != SI_QUEUE || info->si_value.sival_ptr != &parked) {
    if (previous_action.has_handler()) previous_action.handler(signal, info, context);
    return;
  }
  if (os::stop_deferral.depth != 0) {
    os::stop_deferral.owed_signal = signal;
    return;
  }
  park(*static_cast<ucontext_t*>(context));
  note_interruption(*static_cast<ucontext_t*>(context));
}

}  // namespace

bool install_stop_handler(int signal, bool may_use_alternate_stacks) {
  const std::optional<os::SignalAction> current = os::action_for(signal);
  if (!current) return false;
  // SA_ONSTACK, because a runtime with tiny stacks, such as Go's, counts on it.
  const unsigned long on_stack =
      may_use_alternate_stacks && !avoids_alternate_stacks ? SA_ONSTACK : 0;
  if (current->handler == on_signal && (current->flags & SA_ONSTACK) == on_stack) return true;
  if (current->handler != on_signal) previous_action = *current;
  const os::SignalAction ours{on_signal, SA_SIGINFO | SA_RESTART | on_stack | kHasRestorer,
                              arch::kSignalRestorer, ~os::SignalSet{0}};
  return !os::failed(os::syscall(SYS_rt_sigaction, signal, &ours, nullptr, sizeof ours.mask));
}

void note_alternate_stack(size_t size) {
  constexpr size_t kHandlerFrames = 2 * kKiB;
  // The kernel's own figure counts AMX tiles, but it refuses those to a process with small stacks.
  constexpr size_t kLargestSignalFrame = 4 * kKiB;
  if (size < kLargestSignalFrame + kHandlerFrames) avoids_alternate_stacks = true;
}

int send_stop_signal(int thread, int signal) {
  siginfo_t info{};
  info.si_signo = signal;
  info.si_code = SI_QUEUE;
  info.si_pid = os::process_id();
  info.si_value.sival_ptr = &parked;
  return static_cast<int>(-os::syscall(SYS_rt_tgsigqueueinfo, info.si_pid, thread, signal, &info));
}

void open_parking() {
  parked_count = 0;
  awaited_count = UINT32_MAX;
  parked = nullptr;
}

void release_parked() {
  ParkedThread* thread = parked.exchange(&closed);
  if (thread == nullptr || thread == &closed) return;
  released_threads = true;
  signals_waited = os::pending_signals() != 0;
  while (thread != nullptr) std::exchange(thread, thread->next)->released = true;
  ++releases;
  os::futex_wake(releases);
}

void before_unblocking_signals(os::SignalSet blocked) {
  if (released_threads.exchange(false)) os::futex_wait(main_thread_waits, 1, 2 * os::kMillisecond);
  // Even without a stop, unblocking would snatch a signal for which the main thread is being woken.
  let_main_thread_go_first(os::thread_id(), blocked);
}

const ParkedThread* parked_threads() { return parked; }

void await_parked(size_t count, uint64_t timeout) {
  constexpr int kSpins = 500;  // a running thread answers in a few microseconds
  for (int spin = 0; spin < kSpins && parked_count < count; ++spin) arch::spin_pause();
  awaited_count = count;
  const uint32_t seen = parked_count;
  if (seen < count) os::futex_wait(parked_count, seen, timeout);
}

}  // namespace msgc::world

namespace msgc::os {

constinit thread_local StopDeferral stop_deferral{};

void deliver_owed_stop() {
  world::send_stop_signal(thread_id(), std::exchange(stop_deferral.owed_signal, 0));
}

}  // namespace msgc::os
