// What libgc's header turns calls to libc into.
#include <dlfcn.h>

#include <csignal>

#include "boehm/runtime/start.h"
#include "boehm/runtime/tuning.h"
#include "collector/exclusive.h"
#include "os/threads/mutex.h"

using namespace msgc;
using namespace msgc::boehm;

namespace {

// On the creator's stack, which keeps the argument alive until the new thread has it.
struct Launch {
  Task body;
  void* argument;
  bool joinable;
  os::Futex registered{0};
};

// From here on, a key destructor may register the thread again.
void finish(void* result) {
  enter();
  const collector::Exclusive exclusive;
  current_thread->result = result;
  current_thread->state = Thread::State::adopted;
}

void* run_thread(void* data) {
  auto& launch = *static_cast<Launch*>(data);
  Thread& thread = register_current_thread(0);
  {
    const collector::Exclusive exclusive;
    thread.joinable = launch.joinable;
  }
  const Task body = launch.body;
  void* const argument = launch.argument;
  launch.registered = 1;
  os::futex_wake(launch.registered);

  void* const result = body(argument);
  finish(result);
  return result;
}

// Runs a join or a detach. If that succeeds, nobody can ask for the thread's result any more.
int release_result(pthread_t handle, FunctionRef<int()> call) {
  int id = 0;
  {
    const collector::Exclusive exclusive;
    if (const Thread* thread = find_thread(handle)) id = thread->id;
  }
  if (const int error = call(); error != 0) return error;
  const collector::Exclusive exclusive;
  Thread* const thread = find_thread(handle);
  if (thread == nullptr || thread->id != id) return 0;  // the handle is another thread's by now
  thread->joinable = false;
  if (thread->state == Thread::State::finished) forget_thread(*thread);
  return 0;
}

}  // namespace

MSGC_BOEHM int GC_pthread_create(pthread_t* handle, const pthread_attr_t* attributes, Task body,
                                 void* argument) {
  initialize();
  announce_markers();
  int detach_state = PTHREAD_CREATE_JOINABLE;
  if (attributes != nullptr) pthread_attr_getdetachstate(attributes, &detach_state);
  Launch launch{body, argument, detach_state == PTHREAD_CREATE_JOINABLE};
  if (const int error = pthread_create(handle, attributes, run_thread, &launch)) return error;
  while (launch.registered == 0) os::futex_wait(launch.registered, 0);
  return 0;
}

MSGC_BOEHM int GC_pthread_join(pthread_t handle, void** result) {
  return release_result(handle, [&] { return pthread_join(handle, result); });
}

MSGC_BOEHM int GC_pthread_detach(pthread_t handle) {
  return release_result(handle, [&] { return pthread_detach(handle); });
}

// A cancelled thread is withdrawn as it exits, like any other.
MSGC_BOEHM int GC_pthread_cancel(pthread_t handle) { return pthread_cancel(handle); }

MSGC_BOEHM void GC_pthread_exit(void* result) {
  if (current_thread != nullptr) {
    const collector::Exclusive exclusive;
    current_thread->result = result;
  }
  pthread_exit(result);
}

MSGC_BOEHM int GC_pthread_sigmask(int how, const sigset_t* signals, sigset_t* previous) {
  if (signals == nullptr || how == SIG_UNBLOCK) return pthread_sigmask(how, signals, previous);
  sigset_t allowed = *signals;
  sigdelset(&allowed, stop_signal);
  sigdelset(&allowed, suspend_signal);
  return pthread_sigmask(how, &allowed, previous);
}

// Collections hold the loader's list still, so loading needs no care. This must be a tail call:
// dlopen takes the search path and $ORIGIN from its caller.
MSGC_BOEHM void* GC_dlopen(const char* path, int mode) { return dlopen(path, mode); }
