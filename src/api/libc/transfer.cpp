#include "api/libc/transfer.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <optional>

#include "api/modules.h"
#include "os/sandbox/seccomp.h"

namespace msgc::api {
namespace {

bool must_complete(const Transfer& transfer) {
  constexpr unsigned kMemoryDevices = 1;
  if (transfer.may_be_short == Transfer::Short::any_time) return false;
  struct stat status {};
  os::syscall(SYS_newfstatat, transfer.descriptor, "", &status, AT_EMPTY_PATH);
  if (S_ISCHR(status.st_mode) && major(status.st_rdev) == kMemoryDevices) return true;
  if (transfer.may_be_short == Transfer::Short::unless_device) return false;
  const long flags = os::syscall(SYS_fcntl, transfer.descriptor, F_GETFL);
  if (S_ISREG(status.st_mode) || (!os::failed(flags) && (flags & O_NONBLOCK) != 0)) return false;
  return transfer.may_be_short == Transfer::Short::never ||
         socket_option(transfer.descriptor, SO_TYPE) == SOCK_STREAM;
}

std::optional<timespec> timeout_of(const Transfer& transfer) {
  timeval timeout{};
  socklen_t size = sizeof timeout;
  os::syscall(SYS_getsockopt, transfer.descriptor, SOL_SOCKET,
              transfer.events == POLLIN ? SO_RCVTIMEO : SO_SNDTIMEO, &timeout, &size);
  if (timeout.tv_sec == 0 && timeout.tv_usec == 0) return {};
  return timespec{timeout.tv_sec, timeout.tv_usec * 1000};
}

// Waits in the call's place, which would start its timeout afresh. Returns 0 if the call can go on,
// or else its error.
int await_ready(const Transfer& transfer, roots::Wait& wait, Stopwatch& stopwatch,
                const std::optional<timespec>& timeout) {
  const auto next = MSGC_NEXT(ppoll);
  pollfd entry{transfer.descriptor, transfer.events, 0};
  int ready = 1;
  while (os::seccomp_allows(SYS_ppoll, {})) {
    wait.hold_signals_in(reinterpret_cast<void*>(next));
    ready = next(&entry, 1, stopwatch.left_of(timeout ? &*timeout : nullptr), wait.program_mask());
    if (!wait.cut_short()) break;
  }
  wait.release_signals();
  if (ready < 0) return errno;
  // A local socket that has yet to connect is always ready, so the time counts too.
  const timespec left = timeout ? stopwatch.left_of(*timeout) : timespec{1, 0};
  const bool too_late = (entry.revents & POLLHUP) != 0 && transfer.events == POLLOUT &&
                        left.tv_sec == 0 && left.tv_nsec == 0;
  return ready == 0 || too_late ? EAGAIN : 0;
}

template <long kNumber, short kEvents>
void finish_call_of_libc(os::ReturningCall& call) {
  const int saved_errno = errno;
  const Transfer transfer{static_cast<int>(call.arguments[0]), kEvents};
  Stopwatch stopwatch;  // when the call began is not known
  roots::Wait wait;
  wait.adopt_held_signals();
  if (const int error = await_ready(transfer, wait, stopwatch, timeout_of(transfer))) {
    call.result = -error;
  } else {
    call.restart(kNumber);
  }
  errno = saved_errno;
}

bool is_in_libc(std::string_view name, Address instruction) {
  const Module module = libc();
  return Range::of(module.find(name), module.size_of(name)).contains(instruction);
}

roots::Finisher choose_finisher(Address instruction) {
  if (is_in_libc("read", instruction)) return finish_call_of_libc<SYS_read, POLLIN>;
  if (is_in_libc("write", instruction)) return finish_call_of_libc<SYS_write, POLLOUT>;
  return nullptr;
}

}  // namespace

void VectorRest::skip(Progress& progress) {
  size_t done = progress.done;
  while (done >= rest_.front().iov_len) {
    done -= rest_.front().iov_len;
    rest_ = rest_.subspan(1);
  }
  if (done == 0) return;
  partial_ = {static_cast<char*>(rest_.front().iov_base) + done, rest_.front().iov_len - done};
  progress.asked = partial_.iov_len;
  rest_ = {&partial_, 1};
}

size_t total_size(const iovec* vector, size_t count) {
  size_t total = 0;
  for (const iovec& element : std::span(vector, count)) total += element.iov_len;
  return total;
}

ssize_t finish_transfer(const Transfer& transfer, roots::Wait& wait, uint64_t start, ssize_t result,
                        FunctionRef<size_t()> size, TransferStep step) {
  Stopwatch stopwatch(Stopwatch::StartedAt{start});
  Progress progress;
  size_t whole = 0;
  for (bool cut_short = true;; cut_short = wait.cut_short(result < 0 ? -errno : result)) {
    if (result > 0) progress.done += result;
    if (!cut_short && (result <= 0 || static_cast<size_t>(result) < progress.asked)) break;
    if (result > 0) whole = size();
    if (result > 0 && (progress.done >= whole || !must_complete(transfer))) break;
    // With bytes moved, even a handler with SA_RESTART ends the call; so wait where that shows.
    const std::optional<timespec> timeout = timeout_of(transfer);
    if (timeout || progress.done != 0) {
      if (const int error = await_ready(transfer, wait, stopwatch, timeout)) {
        errno = error;
        result = -1;
        break;
      }
    }
    progress.asked = progress.done != 0 ? whole - progress.done : SIZE_MAX;
    wait.forget_note();
    result = step(progress);
  }
  return progress.done != 0 ? static_cast<ssize_t>(progress.done) : result;
}

void finish_transfers_of_libc() { roots::finish_unwrapped_calls_with(choose_finisher); }

int socket_option(int descriptor, int name) {
  int value = -1;
  socklen_t size = sizeof value;
  os::syscall(SYS_getsockopt, descriptor, SOL_SOCKET, name, &value, &size);
  return value;
}

}  // namespace msgc::api
