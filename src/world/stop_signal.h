// The signal that stops a thread, and what the thread does until it is released.
#pragma once

#include <atomic>

#include "os/signals.h"
#include "world/stopped_thread.h"

namespace msgc::world {

// Lives in the signal handler's frame.
struct ParkedThread {
  StoppedThread thread;
  ParkedThread* next;
  std::atomic<bool> released;
};

// Installs the handler unless it is in place. Signals that are not ours go to the one before it.
bool install_stop_handler(int signal, bool may_use_alternate_stacks);

// The program is installing an alternate signal stack. If the handler would overflow it, then from
// the next stop on the handler runs on each thread's ordinary stack.
void note_alternate_stack(size_t size);

// Returns 0, or an error number.
int send_stop_signal(int thread, int signal);

// From open_parking until release_parked, a thread that gets the signal parks.
void open_parking();
void release_parked();
// A thread that has worked as the collector is about to go back to the mask `blocked`. This keeps
// it from taking a signal that would have gone to the main thread.
void before_unblocking_signals(os::SignalSet blocked);

// The latest first.
const ParkedThread* parked_threads();

// Waits until `count` threads have parked, for at most `timeout` nanoseconds.
void await_parked(size_t count, uint64_t timeout);

}  // namespace msgc::world
