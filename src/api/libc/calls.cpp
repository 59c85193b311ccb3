// The two ways into the table of calls: libc's functions, and syscall(), through which libseccomp,
// libaio and most users of futexes make theirs.

#include <linux/futex.h>
#include <poll.h>
#include <sched.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cstdarg>

#include "api/libc/effects.h"
#include "api/libc/process.h"

// Newer than some supported systems' headers.
#ifndef SYS_landlock_restrict_self
#define SYS_landlock_restrict_self 446
#endif
#ifndef SYS_futex_waitv
#define SYS_futex_waitv 449
#endif
#ifndef SYS_futex_wait
#define SYS_futex_wait 455
#endif
#ifndef SYS_lsm_set_self_attr
#define SYS_lsm_set_self_attr 460
#endif
#ifndef SYS_mseal
#define SYS_mseal 462
#endif

// What libc calls when a fortified function is given too small a buffer.
extern "C" [[noreturn]] void __chk_fail();

namespace msgc::api {
namespace {

using Result = Call::Result;

// Null for a system call that needs nothing of us.
constexpr Effect* effect_of(long number) {
  switch (number) {
#define SYSTEM_CALL(name, its_effect) \
  case SYS_##name:                    \
    return effect::its_effect;
#define CALL(name, result, its_effect) SYSTEM_CALL(name, its_effect)
#define ALIAS(name, result, call)
#define FUNCTION(name, result, its_effect)
#include "api/libc/calls.def"
    default:
      return nullptr;
  }
}

template <Effect* kEffect>
MSGC_INLINE long run(void* function, Call::Result result, auto... arguments) {
  Call call{function, result, {(long)arguments...}};  // NOLINT: integers and pointers alike
  if (result != Result::error) return kEffect(call);
  const int saved_errno = errno;
  const int failure = kEffect(call) < 0 ? errno : 0;
  errno = saved_errno;
  return failure;
}

long run_raw(long number, ...) {
  Call call{MSGC_NEXT_ADDRESS(syscall), Result::word, {}, number};
  va_list rest;
  va_start(rest, number);
  for (long& argument : call.words) argument = va_arg(rest, long);
  va_end(rest);
  return effect_of(number)(call);
}

}  // namespace

// Each of these functions takes all its arguments in the registers for integers, so one signature
// serves for them all.
#define WRAPPER(name, result, its_effect)                                                 \
  MSGC_WRAPPER long wrapper_of_##name(long, long, long, long, long, long) __asm__(#name); \
  long wrapper_of_##name(long a, long b, long c, long d, long e, long f) {                \
    return run<its_effect>(MSGC_NEXT_ADDRESS(name), Result::result, a, b, c, d, e, f);    \
  }
#define CALL(name, result, its_effect) WRAPPER(name, result, effect::its_effect)
#define ALIAS(name, result, call) WRAPPER(name, result, effect_of(SYS_##call))
#define SYSTEM_CALL(name, its_effect)
#define FUNCTION(name, result, its_effect) WRAPPER(name, result, effect::its_effect)
#include "api/libc/calls.def"

MSGC_VERSIONS(timer_create, "GLIBC_2.3.3", "GLIBC_2.34");
MSGC_VERSIONS(timer_delete, "GLIBC_2.3.3", "GLIBC_2.34");
MSGC_VERSIONS(lio_listio, "GLIBC_2.4", "GLIBC_2.34");
MSGC_VERSIONS(lio_listio64, "GLIBC_2.4", "GLIBC_2.34");

// These take only their one argument. The other registers hold what the program last handled,
// which would hide it from the last look for leaks.
#define EXIT_WRAPPER(name)                                                                    \
  MSGC_WRAPPER long wrapper_of_##name(long) __asm__(#name);                                   \
  long wrapper_of_##name(long status) {                                                       \
    return run<*effect_of(SYS_exit_group)>(MSGC_NEXT_ADDRESS(name), Result::integer, status); \
  }
EXIT_WRAPPER(_exit)
EXIT_WRAPPER(_Exit)

// A call that starts a thread or a process has to return straight to the caller's frame, so these
// two wrappers jump.

MSGC_JUMPING_WRAPPER(clone, void*, void*, int flags) {
  if ((flags & CLONE_VM) == 0) before_raw_fork();
  return MSGC_NEXT_ADDRESS(clone);
}

MSGC_JUMPING_WRAPPER(syscall, long number, long first, int futex_operation) {
  // The flags of clone3 are in memory that may not be there; dismissing workers is never wrong.
  if (number == SYS_clone3 || (number == SYS_clone && (first & CLONE_VM) == 0)) before_raw_fork();
  const int command = futex_operation & FUTEX_CMD_MASK;
  const bool has_effect = number == SYS_futex
                              ? command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET
                              : effect_of(number) != nullptr;
  return has_effect ? reinterpret_cast<void*>(&run_raw) : MSGC_NEXT_ADDRESS(syscall);
}

// The fortified functions check the size of a buffer, and are then the plain ones.

MSGC_WRAPPER ssize_t __read_chk(int descriptor, void* buffer, size_t size, size_t room) {
  if (size > room) __chk_fail();
  return run<effect_of(SYS_read)>(MSGC_NEXT_ADDRESS(read), Result::word, descriptor, buffer, size);
}

MSGC_WRAPPER ssize_t __recv_chk(int socket, void* buffer, size_t size, size_t room, int flags) {
  if (size > room) __chk_fail();
  return run<effect_of(SYS_recvfrom)>(MSGC_NEXT_ADDRESS(recv), Result::word, socket, buffer, size,
                                      flags);
}

MSGC_WRAPPER ssize_t __recvfrom_chk(int socket, void* buffer, size_t size, size_t room, int flags,
                                    sockaddr* sender, socklen_t* sender_size) {
  if (size > room) __chk_fail();
  return run<effect_of(SYS_recvfrom)>(MSGC_NEXT_ADDRESS(recvfrom), Result::word, socket, buffer,
                                      size, flags, sender, sender_size);
}

MSGC_WRAPPER int __poll_chk(pollfd* entries, nfds_t count, int timeout, size_t room) {
  if (room / sizeof *entries < count) __chk_fail();
  return run<effect_of(SYS_poll)>(MSGC_NEXT_ADDRESS(poll), Result::integer, entries, count,
                                  timeout);
}

MSGC_WRAPPER int __ppoll_chk(pollfd* entries, nfds_t count, const timespec* timeout,
                             const sigset_t* mask, size_t room) {
  if (room / sizeof *entries < count) __chk_fail();
  return run<effect_of(SYS_ppoll)>(MSGC_NEXT_ADDRESS(ppoll), Result::integer, entries, count,
                                   timeout, mask);
}

}  // namespace msgc::api
