#include "os/threads/threads.h"

#include "base/text.h"
#include "os/file.h"
#include "os/signals.h"

namespace msgc::os {
namespace {

constexpr const char* kThreads = "/proc/self/task";

Text path_of(int thread, std::string_view file) {
  return Text() << kThreads << "/" << thread << "/" << file;
}

}  // namespace

int for_each_thread(FunctionRef<void(int)> visit) {
  return for_each_numbered_entry(kThreads, visit);
}

bool thread_exists(int thread) { return syscall(SYS_tgkill, process_id(), thread, 0) != -ESRCH; }

ThreadState state_of(int thread) {
  constexpr uint64_t kIoWorker = 0x10;  // PF_IO_WORKER
  ThreadState state = ThreadState::waiting;
  // "id (name) state parent group session terminal foreground flags". The name may hold anything,
  // a newline too, so the last line decides.
  for_each_line(path_of(thread, "stat").c_str(), [&](std::string_view line) {
    line.remove_prefix(line.rfind(')') + 1);
    skip_blanks(line);
    const std::string_view letter = take_until(line, ' ');
    for (int field = 0; field < 5; ++field) take_until(line, ' ');
    state = letter == "R" ? ThreadState::runnable : ThreadState::waiting;
    if (letter == "Z" || letter == "X" || (take_number(line) & kIoWorker) != 0) {
      state = ThreadState::inert;
    }
  });
  return state;
}

bool has_pending_signal(int thread, int signal) {
  const auto pending = read_field(path_of(thread, "status").c_str(), "SigPnd:", 16);
  return (pending.value_or(0) & signal_bit(signal)) != 0;
}

}  // namespace msgc::os
