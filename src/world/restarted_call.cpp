#include "world/restarted_call.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <poll.h>
#include <sys/file.h>
#include <sys/wait.h>

#include <bit>

namespace msgc::world {
namespace {

// `unknown` is something that cannot be asked about.
enum class Awaited : uint8_t { nothing, input, output, child, lock, word, unknown };

Awaited awaited_by(long number, int second_argument) {
  switch (number) {
    case SYS_read:
    case SYS_readv:
    case SYS_preadv2:
    case SYS_recvfrom:
    case SYS_recvmsg:
    case SYS_recvmmsg:
    case SYS_accept:
    case SYS_accept4:
    case SYS_mq_timedreceive:
      return Awaited::input;
    case SYS_write:
    case SYS_writev:
    case SYS_pwritev2:
    case SYS_sendto:
    case SYS_sendmsg:
    case SYS_sendmmsg:
    case SYS_sendfile:
    case SYS_mq_timedsend:
      return Awaited::output;
    case SYS_wait4:
    case SYS_waitid:
      return Awaited::child;
    case SYS_flock:
      return Awaited::lock;
    case SYS_fcntl:
      return second_argument == F_SETLKW || second_argument == F_OFD_SETLKW ? Awaited::lock
                                                                            : Awaited::nothing;
    case SYS_futex: {
      const int command = second_argument & FUTEX_CMD_MASK;
      return command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET ? Awaited::word
                                                                   : Awaited::nothing;
    }
    case SYS_open:
    case SYS_openat:
    case SYS_connect:
    case SYS_splice:
    case SYS_tee:
      return Awaited::unknown;
    default:
      return Awaited::nothing;
  }
}

bool is_ready(long descriptor, short event) {
  pollfd entry{static_cast<int>(descriptor), event, 0};
  timespec no_time{};
  return os::syscall(SYS_ppoll, &entry, 1, &no_time, nullptr, sizeof(os::SignalSet)) > 0;
}

bool has_news_of_child(const os::SyscallArguments& arguments) {
  siginfo_t news{};
  return os::syscall(SYS_waitid, arguments[0], arguments[1], &news,
                     arguments[3] | WNOHANG | WNOWAIT, nullptr) != 0 ||
         news.si_pid != 0;
}

bool try_wait4(arch::ReturningCall& call) {
  const os::SyscallArguments& words = call.arguments;
  call.result = os::syscall(SYS_wait4, words[0], words[1], words[2] | WNOHANG, words[3]);
  return call.result != 0;
}

bool try_lock(long number, arch::ReturningCall& call) {
  const os::SyscallArguments& words = call.arguments;
  const int command = static_cast<int>(words[1]);
  call.result =
      number == SYS_flock
          ? os::syscall(SYS_flock, words[0], command | LOCK_NB)
          : os::syscall(SYS_fcntl, words[0], command == F_SETLKW ? F_SETLK : F_OFD_SETLK, words[2]);
  return call.result == 0;
}

}  // namespace

bool is_restarting_wait(const ucontext_t& context) {
  const int second_argument = static_cast<int>(arch::syscall_arguments_of(context)[1]);
  return arch::is_restarting_syscall(context) &&
         awaited_by(arch::syscall_result_of(context), second_argument) != Awaited::nothing;
}

bool any_ends_waits(os::SignalSet signals) {
  for (; signals != 0; signals &= signals - 1) {
    const std::optional<os::SignalAction> action = os::action_for(std::countr_zero(signals) + 1);
    if (action && action->has_handler() && (action->flags & SA_RESTART) == 0) return true;
  }
  return false;
}

bool finish_if_ready(long number, arch::ReturningCall& call) {
  const os::SyscallArguments& words = call.arguments;
  bool ready = false;
  switch (awaited_by(number, static_cast<int>(words[1]))) {
    case Awaited::input:
      ready = is_ready(words[0], POLLIN);
      break;
    case Awaited::output:
      ready = is_ready(words[0], POLLOUT);
      break;
    case Awaited::child:
      if (number == SYS_wait4) return try_wait4(call);
      ready = has_news_of_child(words);
      break;
    case Awaited::lock:
      return try_lock(number, call);
    case Awaited::word:
      ready = load_relaxed(*pointer_to<uint32_t>(words[0])) != static_cast<uint32_t>(words[2]);
      break;
    default:
      break;
  }
  if (ready) call.restart(number);
  return ready;
}

}  // namespace msgc::world
