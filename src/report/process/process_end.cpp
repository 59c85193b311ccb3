#include "report/process/process_end.h"

#include <cxxabi.h>

#include <array>
#include <atomic>

#include "os/diagnostics.h"
#include "os/signals.h"
#include "os/syscall.h"

namespace msgc::report {
namespace {

constinit std::array<void (*)(), 4> speakers{};
constinit collector::Collector* owner = nullptr;
constinit size_t speaker_count = 0;
constinit std::atomic<int> ended_process = 0;

// Other libraries' destructors may come after this one. What is registered during exit, and tied
// to no library, runs once they all have.
__attribute__((destructor)) void end_after_destructors() {
  if (!has_last_words()) return;
  if (abi::__cxa_atexit([](void*) { end_process(); }, nullptr, nullptr) != 0) end_process();
}

}  // namespace

void at_process_end(collector::Collector& collector, void (*last_words)()) {
  owner = &collector;
  MSGC_ASSERT(speaker_count < speakers.size());
  speakers[speaker_count++] = last_words;
}

bool has_last_words() { return speaker_count != 0; }

bool process_is_ending() { return ended_process == os::process_id(); }

void end_process() {
  if (!has_last_words()) return;
  // A sandbox may forbid asking for the process id; then there is no telling who this is.
  const int process = os::process_id();
  if (process > 0 && !owner->in_known_process()) return;
  if (ended_process.exchange(process) == process) return;
  // In reverse, so that the statistics include any collection that a later speaker runs.
  for (size_t index = speaker_count; index-- > 0;) speakers[index]();
}

void die_by(int signal) {
  const os::SignalAction default_action{};
  const os::SignalSet only = os::signal_bit(signal);
  os::syscall(SYS_rt_sigaction, signal, &default_action, nullptr, sizeof only);
  os::syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &only, nullptr, sizeof only);
  os::syscall(SYS_tgkill, os::process_id(), os::thread_id(), signal);
}

}  // namespace msgc::report
