#include "api/libc/transfer.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <termios.h>

#include <optional>

#include "os/module.h"

namespace msgc::api {
namespace {

// What a call that has moved some bytes would have gone on waiting for.
struct Target {
  size_t bytes = 0;
  bool can_poll = true;      // poll would wait for a whole threshold of further bytes
  uint64_t longest_gap = 0;  // between two bytes, if that is limited
};

Target target_of_terminal(int descriptor, size_t whole) {
  termios settings{};  // the kernel's is shorter, but starts in the same way
  if (os::syscall(SYS_ioctl, descriptor, TCGETS, &settings) != 0 ||
      (settings.c_lflag & ICANON) != 0) {
    return {};
  }
  const uint64_t gap = settings.c_cc[VTIME] * (os::kSecond / 10);
  return {std::min<size_t>(settings.c_cc[VMIN], whole), gap != 0, gap};
}

Target target_of(const Transfer& transfer, size_t whole) {
  using Goal = Transfer::Goal;
  constexpr unsigned kMemoryDevices = 1;
  const int descriptor = transfer.descriptor;
  if (transfer.waits_for == Goal::anything) return {};
  struct stat status {};
  os::syscall(SYS_newfstatat, descriptor, "", &status, AT_EMPTY_PATH);
  if (S_ISCHR(status.st_mode) && major(status.st_rdev) == kMemoryDevices) return {whole};
  if (S_ISREG(status.st_mode)) return {transfer.waits_for == Goal::all_of_a_file ? whole : 0};
  const long flags = os::syscall(SYS_fcntl, descriptor, F_GETFL);
  if (!os::failed(flags) && (flags & O_NONBLOCK) != 0) return {};
  if (transfer.waits_for >= Goal::all) return {whole};
  if (S_ISCHR(status.st_mode)) return target_of_terminal(descriptor, whole);
  if (!S_ISSOCK(status.st_mode) || socket_option(descriptor, SO_TYPE) != SOCK_STREAM) return {};
  if (transfer.waits_for == Goal::all_of_a_stream) return {whole};
  return {std::min<size_t>(std::max(socket_option(descriptor, SO_RCVLOWAT), 0), whole), false};
}

bool has_run_out(const Stopwatch& stopwatch, const std::optional<timespec>& timeout) {
  const timespec left = timeout ? stopwatch.left_of(*timeout) : timespec{1, 0};
  return left.tv_sec == 0 && left.tv_nsec == 0;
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
int await_ready(const Transfer& transfer, world::Wait& wait, Stopwatch& stopwatch,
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
  const bool too_late = (entry.revents & POLLHUP) != 0 && transfer.events == POLLOUT &&
                        has_run_out(stopwatch, timeout);
  return ready == 0 || too_late ? EAGAIN : 0;
}

template <long kNumber, short kEvents>
void finish_call_of_libc(arch::ReturningCall& call) {
  const int saved_errno = errno;
  const Transfer transfer{static_cast<int>(call.arguments[0]), kEvents};
  Stopwatch stopwatch;  // when the call began is not known
  world::Wait wait;
  wait.adopt_held_signals();
  if (const int error = await_ready(transfer, wait, stopwatch, timeout_of(transfer))) {
    call.result = -error;
  } else {
    call.restart(kNumber);
  }
  errno = saved_errno;
}

constinit Address read_of_libc = 0;
constinit Address write_of_libc = 0;

world::Finisher choose_finisher(const os::CallChain& callers) {
  if (callers.includes(read_of_libc)) return finish_call_of_libc<SYS_read, POLLIN>;
  if (callers.includes(write_of_libc)) return finish_call_of_libc<SYS_write, POLLOUT>;
  return nullptr;
}

}  // namespace

void VectorRest::skip(Progress& progress) {
  size_t done = progress.done;
  while (done >= rest_.front().iov_len) {
    done -= rest_.front().iov_len;
    rest_ = rest_.subspan(1);
  }
  if (done == 0 && progress.asked >= total_size(rest_.data(), rest_.size())) return;
  progress.asked = std::min(progress.asked, rest_.front().iov_len - done);
  partial_ = {static_cast<char*>(rest_.front().iov_base) + done, progress.asked};
  rest_ = {&partial_, 1};
}

size_t total_size(const iovec* vector, size_t count) {
  size_t total = 0;
  for (const iovec& element : std::span(vector, count)) total += element.iov_len;
  return total;
}

ssize_t finish_transfer(const Transfer& transfer, world::Wait& wait, uint64_t start, ssize_t result,
                        FunctionRef<size_t()> size, TransferStep step) {
  Stopwatch stopwatch(Stopwatch::StartedAt{start});
  Progress progress;
  Target target;
  for (bool cut_short = true;; cut_short = wait.cut_short(result < 0 ? -errno : result)) {
    if (result > 0) progress.done += result;
    if (!cut_short && (result <= 0 || static_cast<size_t>(result) < progress.asked)) break;
    if (result > 0) {
      const size_t whole = size();
      if (progress.done >= whole) break;
      target = target_of(transfer, whole);
      if (progress.done >= target.bytes) break;
    }
    std::optional<timespec> timeout = timeout_of(transfer);
    if (target.longest_gap != 0) {
      if (result > 0) stopwatch = Stopwatch();
      timeout = os::to_timespec(target.longest_gap);
    }
    // With bytes moved, even a handler with SA_RESTART ends the call; so wait where that shows.
    int error = 0;
    if (!target.can_poll) {
      error = has_run_out(stopwatch, timeout) ? EAGAIN : 0;
    } else if (timeout || progress.done != 0) {
      error = await_ready(transfer, wait, stopwatch, timeout);
    }
    if (error != 0) {
      errno = error;
      result = -1;
      break;
    }
    progress.asked = progress.done != 0 ? target.bytes - progress.done : SIZE_MAX;
    wait.forget_note();
    result = step(progress);
  }
  return progress.done != 0 ? static_cast<ssize_t>(progress.done) : result;
}

void finish_transfers_of_libc() {
  const os::Module module = os::libc();
  read_of_libc = address_of(module.find("read"));
  write_of_libc = address_of(module.find("write"));
  for (const Elf64_Phdr& header : os::Module::segments_at(module.base())) {
    if (header.p_type == PT_GNU_EH_FRAME)
      world::recognise_calls_of_libc(pointer_to(module.base() + header.p_vaddr), choose_finisher);
  }
}

int socket_option(int descriptor, int name) {
  int value = -1;
  socklen_t size = sizeof value;
  os::syscall(SYS_getsockopt, descriptor, SOL_SOCKET, name, &value, &size);
  return value;
}

}  // namespace msgc::api
