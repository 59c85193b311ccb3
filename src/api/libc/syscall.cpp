// syscall(), through which a program can make any of the calls that we wrap. libseccomp, libaio
// and most users of futexes do.

#include <linux/futex.h>
#include <sched.h>
#include <sys/select.h>
#include <unistd.h>

#include <cstdarg>

#include "api/libc/files.h"
#include "api/libc/memory.h"
#include "api/libc/notifications.h"
#include "api/libc/process.h"
#include "api/libc/sockets.h"
#include "os/threads/helper_thread.h"
#include "report/process/process_end.h"
#include "roots/epoll.h"
#include "roots/kernel.h"

namespace msgc::api {
namespace {

// Newer than some supported systems' headers.
constexpr long kEpollPwait2 = 441;
constexpr long kFutexWaitv = 449;
constexpr long kFutexWait = 455;

constexpr long kRestrictWithLandlock = 446;  // older headers lack it

class SystemCall {
 public:
  SystemCall(long number, const os::SyscallArguments& words) : number_(number), words_(words) {}

  long run() {
    const auto call = [&] { return make(); };
    switch (number_) {
      case SYS_execve:
      case SYS_execveat:
        return run_exec(call);
      case SYS_capset:
      case kRestrictWithLandlock:
      case SYS_setns:
      case SYS_chroot:
      case SYS_pivot_root:
        return run_alone(call);
      case SYS_unshare:
        return run_unshare(words_[0], call);
      case SYS_prctl:
        return run_prctl(words_, call);
      case SYS_seccomp:
        return run_seccomp(words_, call);
      case SYS_exit_group:
        report::end_process();
        return make();
      case SYS_mmap:
      case SYS_munmap:
      case SYS_mremap:
      case SYS_mprotect:
      case SYS_pkey_mprotect:
      case SYS_madvise:
      case SYS_process_madvise:
      case SYS_mlock:
      case SYS_mlock2:
      case SYS_ioctl:
        return run_memory_call(number_, words_, call);
      case SYS_mq_notify:
        os::forbid_own_descriptors();
        [[fallthrough]];
      case SYS_rt_sigqueueinfo:
      case SYS_pidfd_send_signal:
      case SYS_rt_tgsigqueueinfo:
      case SYS_timer_create:
      case SYS_timer_delete:
      case SYS_epoll_create:
      case SYS_epoll_create1:
      case SYS_epoll_ctl:
      case SYS_set_robust_list:
      case SYS_set_tid_address:
      case SYS_rseq:
      case SYS_io_setup:
      case SYS_io_uring_setup: {
        const long result = make();
        if (result >= 0) note_what_the_kernel_keeps(result);
        return result;
      }
      default:
        return run_transfer();
    }
  }

 private:
  template <typename T>
  T* pointer(size_t index) const {
    return pointer_to<T>(words_[index]);
  }
  int integer(size_t index) const { return static_cast<int>(words_[index]); }

  long make() const {
    return MSGC_NEXT(syscall)(number_, words_[0], words_[1], words_[2], words_[3], words_[4],
                              words_[5]);
  }
  long make_with(size_t index, auto value) {
    words_[index] = (long)value;  // integers and pointers alike
    return make();
  }

  void note_what_the_kernel_keeps(long result) const {
    using roots::Notifier;
    switch (number_) {
      case SYS_rt_sigqueueinfo:
      case SYS_pidfd_send_signal:
        return note_queued_signal(1);
      case SYS_rt_tgsigqueueinfo:
        return note_queued_signal(2);
      case SYS_mq_notify:
        return note_notification(Notifier::message_queue, integer(0), pointer<sigevent>(1));
      case SYS_timer_create:
        return note_notification(Notifier::timer, *pointer<int>(2), pointer<sigevent>(1));
      case SYS_timer_delete:
        return roots::forget_notifier(Notifier::timer, integer(0));
      case SYS_epoll_create:
      case SYS_epoll_create1:
        return roots::note_epoll_set(static_cast<int>(result));
      case SYS_epoll_ctl:
        return note_epoll_change(integer(0), integer(1), integer(2), pointer<epoll_event>(3));
      case SYS_io_setup:
      case SYS_io_uring_setup:
        return roots::note_request_queue(number_ == SYS_io_setup);
      default:  // an address that belongs to this thread, until the same call replaces it
        return roots::note_notifier(Notifier::thread, number_ << 32 | os::thread_id(), 0,
                                    words_[0]);
    }
  }

  void note_queued_signal(size_t signal) const {
    if (const auto* info = pointer<siginfo_t>(signal + 1))
      roots::note_queued_value(integer(signal), address_of(info->si_value.sival_ptr));
  }

  // Makes the call with `values` in place of its arguments from the second on.
  auto with_rest() {
    return [this](auto... values) {
      size_t index = 0;
      ((words_[++index] = (long)values), ...);  // integers and pointers alike
      return make();
    };
  }

  long run_transfer() {
    const int descriptor = integer(0);
    const Transfer reading = Transfer::reading(descriptor);
    const Transfer writing = Transfer::writing(descriptor);
    const auto rest = with_rest();
    switch (number_) {
      case SYS_read:
      case SYS_write:
        return transfer_buffer(number_ == SYS_read ? reading : writing, pointer<void>(1), words_[2],
                               rest);
      case SYS_readv:
      case SYS_writev:
        return transfer_vector(number_ == SYS_readv ? reading : writing, pointer<iovec>(1),
                               integer(2), rest);
      case SYS_preadv2:
      case SYS_pwritev2:
        return transfer_at(number_ == SYS_preadv2 ? reading : writing, pointer<iovec>(1),
                           integer(2), words_[3], integer(5), rest);
      case SYS_recvfrom:
        return receive_bytes(descriptor, pointer<void>(1), words_[2], integer(3), rest);
      case SYS_sendto:
        return send_bytes(descriptor, pointer<void>(1), words_[2], integer(3), rest);
      case SYS_recvmsg:
        return receive_message(descriptor, pointer<msghdr>(1), integer(2), rest);
      case SYS_sendmsg:
        return send_message(descriptor, pointer<msghdr>(1), integer(2), rest);
      case SYS_recvmmsg:
        return receive_messages(descriptor, pointer<mmsghdr>(1), integer(2), integer(3),
                                pointer<timespec>(4), rest);
      case SYS_sendmmsg:
        return send_messages(descriptor, pointer<mmsghdr>(1), integer(2), integer(3), rest);
      case SYS_sendfile:
        return copy_between(descriptor, words_[3], [&](size_t left) { return make_with(3, left); });
      case SYS_copy_file_range:
        return copy_between(integer(2), words_[4], [&](size_t left) { return make_with(4, left); });
      case SYS_splice:
        return splice_between(descriptor, integer(2), [&] { return make(); });
      case SYS_getrandom:
        return fill_randomly(pointer<void>(0), words_[1], [&](void* start, size_t left) {
          words_[0] = reinterpret_cast<long>(start);
          return rest(left);
        });
      case SYS_fallocate:
        return allocate_space(integer(1), words_[2], words_[3], [&](off_t offset, off_t size) {
          return rest(words_[1], offset, size);
        });
      case SYS_accept:
      case SYS_accept4:
        return transfer_once(descriptor, POLLIN, [&] { return make(); });
      case SYS_connect:
        return connect_through(descriptor, pointer<sockaddr>(1), [&] { return make(); });
      default:
        return run_wait();
    }
  }

  long run_wait() {
    switch (number_) {
      case SYS_futex:
        return (integer(1) & FUTEX_CMD_MASK) == FUTEX_WAIT ? wait_for_timespec(3) : wait_again();
      case SYS_nanosleep:
        return sleep_at(0);
      case SYS_clock_nanosleep:
        return (integer(1) & TIMER_ABSTIME) != 0 ? wait_again() : sleep_at(2);
      case SYS_poll:
        return wait_for_milliseconds(2);
      case SYS_epoll_wait:
      case SYS_epoll_pwait:
        return wait_for_milliseconds(3);
      case SYS_rt_sigtimedwait:
        return wait_for_timespec(2);
      case kEpollPwait2:
      case SYS_semtimedop:
        return wait_for_timespec(3);
      case SYS_io_getevents:
      case SYS_io_pgetevents:
        return wait_for_timespec(4);
      case SYS_ppoll:
        return wait_for_time_left<timespec>(2, 1);
      case SYS_pselect6:
        return wait_for_time_left<timespec>(4, 1);
      case SYS_select:
        return wait_for_time_left<timeval>(4, os::kMicrosecond);
      case SYS_pause:
      case SYS_rt_sigsuspend:
      case SYS_semop:
      case SYS_msgrcv:
      case SYS_msgsnd:
      case SYS_io_uring_enter:
      case kFutexWaitv:
      case kFutexWait:
        return wait_again();
      default:
        return make();
    }
  }

  long wait_again() const {
    return repeat([&] { return make(); });
  }
  long wait_for_milliseconds(size_t index) {
    return resume_timed(integer(index), [&](int left) { return make_with(index, left); });
  }
  long wait_for_timespec(size_t index) {
    return resume_timed(pointer<const timespec>(index),
                        [&](const timespec* left) { return make_with(index, left); });
  }

  // The argument after the time is where the kernel reports what is left, and may be the same.
  long sleep_at(size_t index) {
    if (words_[index] == words_[index + 1]) return wait_for_time_left<timespec>(index, 1);
    return wait_for_timespec(index);
  }

  // The kernel counts this timeout down in place, but not while the thread is stopped.
  template <typename Time>
  long wait_for_time_left(size_t index, uint64_t unit) {
    Time* const timeout = pointer<Time>(index);
    if (timeout == nullptr) return wait_again();
    auto& [seconds, fraction] = *timeout;
    const timespec whole{seconds, static_cast<long>(fraction * unit)};
    const Stopwatch stopwatch;
    return resume([&] { return make(); },
                  [&] {
                    const timespec left = stopwatch.left_of(whole);
                    *timeout = {left.tv_sec, static_cast<long>((left.tv_nsec + unit - 1) / unit)};
                    return make();
                  });
  }

  long number_;
  os::SyscallArguments words_;
};

long run_syscall(long number, ...) {
  os::SyscallArguments words;
  va_list rest;
  va_start(rest, number);
  for (long& word : words) word = va_arg(rest, long);
  va_end(rest);
  return SystemCall(number, words).run();
}

}  // namespace

// A call that starts a thread or a process has to return straight to the caller's frame, so this
// wrapper jumps. Two calls that are frequent and need nothing of us go the same way.
MSGC_JUMPING_WRAPPER(syscall, long number, long first, int futex_operation) {
  // The flags of clone3 are in memory that may not be there; dismissing helpers is never wrong.
  if (number == SYS_fork || number == SYS_clone3 ||
      (number == SYS_clone && (first & CLONE_VM) == 0)) {
    before_raw_fork();
  }
  const int command = futex_operation & FUTEX_CMD_MASK;
  const bool untouched = number == SYS_futex
                             ? command != FUTEX_WAIT && command != FUTEX_WAIT_BITSET
                             : number == SYS_clone || number == SYS_clone3 || number == SYS_vfork ||
                                   number == SYS_rt_sigreturn || number == SYS_gettid;
  return untouched ? MSGC_NEXT_ADDRESS(syscall) : reinterpret_cast<void*>(&run_syscall);
}

}  // namespace msgc::api
