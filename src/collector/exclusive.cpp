#include "collector/exclusive.h"

#include <csignal>

#include "arch/cpu.h"
#include "os/signals.h"
#include "os/threads/mutex.h"
#include "os/threads/no_stop.h"

namespace msgc::collector {
namespace {

constinit os::Mutex mutex;
constinit int stop_signal = 0;
constinit thread_local unsigned depth = 0;
constinit thread_local bool was_exempt = false;

void wait_for_mutex() {
  constexpr int kSpins = 100;
  for (int spin = 0; spin < kSpins && mutex.held(); ++spin) arch::spin_pause();
  const int signal = load_relaxed(stop_signal);
  if (signal == 0 || !mutex.held()) return mutex.lock();
  const os::SignalSet stop = os::signal_bit(signal);
  os::SignalSet previous = 0;
  os::syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &stop, &previous, sizeof stop);
  mutex.lock();
  if ((previous & stop) != 0)
    os::syscall(SYS_rt_sigprocmask, SIG_BLOCK, &stop, nullptr, sizeof stop);
}

}  // namespace

void Exclusive::lock() {
  if (depth++ != 0) return;
  if (!mutex.try_lock()) wait_for_mutex();
  was_exempt = std::exchange(os::stop_deferral.exempt, true);
}

void Exclusive::unlock() {
  if (depth == 1) {
    os::stop_deferral.exempt = was_exempt;
    mutex.unlock();
  }
  --depth;
}

bool Exclusive::held_by_caller() { return depth != 0; }

bool Exclusive::try_lock() {
  if (depth++ == 0 && mutex.try_lock()) {
    was_exempt = std::exchange(os::stop_deferral.exempt, true);
    return true;
  }
  --depth;
  return false;
}

void Exclusive::unblock_while_waiting(int signal) { store_relaxed(stop_signal, signal); }

}  // namespace msgc::collector
