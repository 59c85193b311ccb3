// Waits for signals, semaphores, messages and asynchronous requests, which the kernel does not
// restart after a handler.

#include <aio.h>
#include <netdb.h>
#include <poll.h>
#include <semaphore.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <termios.h>
#include <unistd.h>

#include "api/libc/resume.h"

extern "C" int __xpg_sigpause(int signal);

namespace msgc::api {

MSGC_WRAPPER int pause() {
  const auto next = MSGC_NEXT(pause);
  return resume(reinterpret_cast<void*>(next), next, [&](const sigset_t* held) {
    return held == nullptr ? next() : MSGC_NEXT(ppoll)(nullptr, 0, nullptr, held);
  });
}

MSGC_WRAPPER int sigsuspend(const sigset_t* mask) {
  const auto next = MSGC_NEXT(sigsuspend);
  const StoppableSet stoppable(mask);
  const auto call = [&](auto...) { return next(stoppable.get()); };
  return resume(reinterpret_cast<void*>(next), call, call);
}

// What <signal.h> calls sigpause.
MSGC_WRAPPER int __xpg_sigpause(int signal) {
  return repeat([&] { return MSGC_NEXT(__xpg_sigpause)(signal); });
}

// It repeats by itself, but must not take the stop signal for one of the program's.
MSGC_WRAPPER int sigwait(const sigset_t* set, int* signal) {
  return MSGC_NEXT(sigwait)(StoppableSet(set).get(), signal);
}

MSGC_WRAPPER int sigwaitinfo(const sigset_t* set, siginfo_t* info) {
  return repeat([&] { return MSGC_NEXT(sigwaitinfo)(StoppableSet(set).get(), info); });
}

MSGC_WRAPPER int sigtimedwait(const sigset_t* set, siginfo_t* info, const timespec* timeout) {
  return resume_timed(timeout, [&](const timespec* left) {
    return MSGC_NEXT(sigtimedwait)(StoppableSet(set).get(), info, left);
  });
}

MSGC_WRAPPER int sem_timedwait(sem_t* semaphore, const timespec* deadline) {
  return repeat([&] { return MSGC_NEXT(sem_timedwait)(semaphore, deadline); });
}

MSGC_WRAPPER int sem_clockwait(sem_t* semaphore, clockid_t clock, const timespec* deadline) {
  return repeat([&] { return MSGC_NEXT(sem_clockwait)(semaphore, clock, deadline); });
}

MSGC_WRAPPER int semop(int set, sembuf* operations, size_t count) noexcept {
  return repeat([&] { return MSGC_NEXT(semop)(set, operations, count); });
}

MSGC_WRAPPER int semtimedop(int set, sembuf* operations, size_t count,
                            const timespec* timeout) noexcept {
  return resume_timed(timeout, [&](const timespec* left) {
    return MSGC_NEXT(semtimedop)(set, operations, count, left);
  });
}

MSGC_WRAPPER ssize_t msgrcv(int queue, void* message, size_t size, long type, int flags) {
  return repeat([&] { return MSGC_NEXT(msgrcv)(queue, message, size, type, flags); });
}

MSGC_WRAPPER int msgsnd(int queue, const void* message, size_t size, int flags) {
  return repeat([&] { return MSGC_NEXT(msgsnd)(queue, message, size, flags); });
}

MSGC_WRAPPER int aio_suspend(const aiocb* const requests[], int count, const timespec* timeout) {
  return resume_timed(
      timeout, [&](const timespec* left) { return MSGC_NEXT(aio_suspend)(requests, count, left); });
}

MSGC_WRAPPER int aio_suspend64(const aiocb64* const requests[], int count,
                               const timespec* timeout) {
  return resume_timed(timeout, [&](const timespec* left) {
    return MSGC_NEXT(aio_suspend64)(requests, count, left);
  });
}

MSGC_WRAPPER int gai_suspend(const gaicb* const requests[], int count, const timespec* timeout) {
  const auto call = [&](const timespec* left) {
    return MSGC_NEXT(gai_suspend)(requests, count, left);
  };
  Stopwatch stopwatch(timeout);
  return resume([&] { return call(timeout); },
                [&] {
                  // The last request may have ended during the stop.
                  const int result = call(stopwatch.left_of(timeout));
                  return result == EAI_ALLDONE ? 0 : result;
                });
}

MSGC_WRAPPER int tcdrain(int terminal) {
  return repeat([&] { return MSGC_NEXT(tcdrain)(terminal); });
}

}  // namespace msgc::api
