// Reads and writes that may be on a pipe, a terminal, a socket or a device.

#include <fcntl.h>
#include <sys/random.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "api/libc/transfer.h"

namespace msgc::api {
namespace {

MSGC_INLINE ssize_t read_through(int descriptor, void* buffer, size_t size) {
  return transfer_buffer(Transfer::reading(descriptor), buffer, size, [&](void* rest, size_t left) {
    return MSGC_NEXT(read)(descriptor, rest, left);
  });
}

// The kernel advances the offset itself.
ssize_t send_file(int to, size_t size, auto call) {
  return transfer_buffer<void>(Transfer::writing(to), nullptr, size,
                               [&](void*, size_t left) { return call(left); });
}

}  // namespace

MSGC_WRAPPER ssize_t read(int descriptor, void* buffer, size_t size) {
  return read_through(descriptor, buffer, size);
}

MSGC_WRAPPER ssize_t __read_chk(int descriptor, void* buffer, size_t size, size_t room) {
  if (size > room) __chk_fail();
  return read_through(descriptor, buffer, size);
}

MSGC_WRAPPER ssize_t write(int descriptor, const void* buffer, size_t size) {
  return transfer_buffer(
      Transfer::writing(descriptor), buffer, size,
      [&](const void* rest, size_t left) { return MSGC_NEXT(write)(descriptor, rest, left); });
}

MSGC_WRAPPER ssize_t readv(int descriptor, const iovec* vector, int count) {
  return transfer_vector(
      Transfer::reading(descriptor), vector, count,
      [&](const iovec* rest, int left) { return MSGC_NEXT(readv)(descriptor, rest, left); });
}

MSGC_WRAPPER ssize_t writev(int descriptor, const iovec* vector, int count) {
  return transfer_vector(
      Transfer::writing(descriptor), vector, count,
      [&](const iovec* rest, int left) { return MSGC_NEXT(writev)(descriptor, rest, left); });
}

MSGC_WRAPPER ssize_t sendfile(int to, int from, off_t* offset, size_t size) noexcept {
  return send_file(to, size,
                   [&](size_t left) { return MSGC_NEXT(sendfile)(to, from, offset, left); });
}

MSGC_WRAPPER ssize_t sendfile64(int to, int from, off64_t* offset, size_t size) noexcept {
  return send_file(to, size,
                   [&](size_t left) { return MSGC_NEXT(sendfile64)(to, from, offset, left); });
}

MSGC_WRAPPER ssize_t splice(int from, off64_t* from_offset, int to, off64_t* to_offset, size_t size,
                            unsigned flags) {
  const auto call = [&] {
    return MSGC_NEXT(splice)(from, from_offset, to, to_offset, size, flags);
  };
  const uint64_t start = os::now_roughly();
  const int saved_errno = errno;
  roots::Wait wait;
  ssize_t result = call();
  if (!wait.cut_short()) return result;
  // Only a socket gives EINTR, and the other end is a pipe.
  const bool receives = socket_option(from, SO_TYPE) >= 0;
  result = finish_transfer(
      receives ? Transfer{from, POLLIN} : Transfer{to, POLLOUT}, wait, start, result,
      [] { return size_t{0}; }, [&](Progress&) { return call(); });
  if (result >= 0) errno = saved_errno;
  return result;
}

// Any signal ends it after the first 256 bytes.
MSGC_WRAPPER ssize_t getrandom(void* buffer, size_t size, unsigned flags) {
  roots::Wait wait;
  for (size_t done = 0;;) {
    const ssize_t got = MSGC_NEXT(getrandom)(static_cast<char*>(buffer) + done, size - done, flags);
    if (got < 0) return done != 0 ? static_cast<ssize_t>(done) : got;
    done += got;
    if (done == size || !wait.cut_short(got)) return static_cast<ssize_t>(done);
  }
}

}  // namespace msgc::api
