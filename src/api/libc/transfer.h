// Going on with a read or write that our stop signal cut short.
//
// The kernel restarts most of them by itself. It does not if the socket has a timeout, when the
// call fails with EINTR; or if some bytes have moved, when a call that would have blocked until all
// had returns a short count.
#pragma once

#include <poll.h>
#include <sys/socket.h>
#include <sys/uio.h>

#include <span>

#include "api/libc/resume.h"

namespace msgc::api {

struct Transfer {
  // What a blocking call waits for before it returns.
  enum class Goal : uint8_t {
    anything,
    threshold,        // read: a socket's low-water mark, a terminal's VMIN, or all of /dev/zero
    all_of_a_stream,  // MSG_WAITALL
    all,              // write
    all_of_a_file,    // sendfile, which a signal ends even if both ends are plain files
  };

  int descriptor;
  short events;  // POLLIN or POLLOUT
  Goal waits_for = Goal::anything;

  static Transfer reading(int descriptor) { return {descriptor, POLLIN, Goal::threshold}; }
  static Transfer writing(int descriptor) { return {descriptor, POLLOUT, Goal::all}; }
  static Transfer receiving(int descriptor, int flags) {
    if ((flags & (MSG_DONTWAIT | MSG_OOB | MSG_ERRQUEUE)) != 0) return {descriptor, POLLIN};
    if ((flags & MSG_WAITALL) != 0) return {descriptor, POLLIN, Goal::all_of_a_stream};
    return {descriptor, POLLIN, (flags & MSG_PEEK) != 0 ? Goal::anything : Goal::threshold};
  }
  static Transfer sending(int descriptor, int flags) {
    return {descriptor, POLLOUT, (flags & MSG_DONTWAIT) != 0 ? Goal::anything : Goal::all};
  }
};

struct Progress {
  size_t done = 0;
  size_t asked = SIZE_MAX;  // by the latest call; all that is awaited, unless that call lowers it

  size_t next_of(size_t size) const { return std::min(size - done, asked); }
};

// The part of a vector that a call has yet to move: the rest of one element, or whole elements.
class VectorRest : Pinned {
 public:
  VectorRest(const iovec* vector, size_t count, Progress& progress) : rest_(vector, count) {
    if (progress.done != 0) skip(progress);
  }

  iovec* data() const { return const_cast<iovec*>(rest_.data()); }
  size_t size() const { return rest_.size(); }

 private:
  void skip(Progress& progress);

  std::span<const iovec> rest_;
  iovec partial_;
};

size_t total_size(const iovec* vector, size_t count);

using TransferStep = FunctionRef<ssize_t(Progress&)>;
ssize_t finish_transfer(const Transfer& transfer, world::Wait& wait, uint64_t start, ssize_t result,
                        FunctionRef<size_t()> size, TransferStep step);

// step(progress) makes the call for what remains of size(), which is asked only once the kernel has
// accepted the arguments.
MSGC_INLINE ssize_t transfer_all(const Transfer& transfer, auto size, auto step) {
  const int saved_errno = errno;
  const uint64_t start = os::now_roughly();
  world::Wait wait;
  Progress nothing;
  ssize_t result = step(nothing);
  if (wait.cut_short(result < 0 ? -errno : result)) [[unlikely]] {
    result = finish_transfer(transfer, wait, start, result, size, step);
    if (result >= 0) errno = saved_errno;
  }
  return result;
}

// Does the same for the reads and writes that libc makes itself, as in stdio.
void finish_transfers_of_libc();

// An integer option of a socket, or -1.
int socket_option(int descriptor, int name);

}  // namespace msgc::api
