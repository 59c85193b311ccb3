// The process's threads, from /proc.
#pragma once

#include <optional>

#include "base/base.h"
#include "os/threads/thread_count.h"

namespace msgc::os {

// Returns 0, or an error number. Threads that exit meanwhile can make it miss others.
int for_each_thread(FunctionRef<void(int)> visit);

bool thread_exists(int thread);

enum class ThreadState : uint8_t {
  runnable,
  waiting,
  inert,  // a zombie, or one of the kernel's workers: it never runs the program's code
};
ThreadState state_of(int thread);

bool has_pending_signal(int thread, int signal);

}  // namespace msgc::os
