// Reads and writes that may be on a pipe, a terminal, a socket or a device.

#include <fcntl.h>
#include <sys/random.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "api/libc/files.h"

namespace msgc::api {
namespace {

MSGC_INLINE ssize_t read_through(int descriptor, void* buffer, size_t size) {
  return transfer_buffer(Transfer::reading(descriptor), buffer, size, [&](void* rest, size_t left) {
    return MSGC_NEXT(read)(descriptor, rest, left);
  });
}

MSGC_INLINE ssize_t pread_through(int descriptor, void* buffer, size_t size, off_t offset,
                                  auto next) {
  return transfer_buffer(Transfer::reading(descriptor), buffer, size, [&](void* rest, size_t left) {
    return next(descriptor, rest, left, offset + (address_of(rest) - address_of(buffer)));
  });
}

MSGC_INLINE ssize_t transfer_with(auto next, const Transfer& transfer, const iovec* vector,
                                  int count, off_t offset, int flags) {
  return transfer_at(transfer, vector, count, offset, flags,
                     [&](auto... rest) { return next(transfer.descriptor, rest..., flags); });
}

int allocate_with(auto next, int descriptor, int mode, off_t offset, off_t size) {
  return static_cast<int>(allocate_space(
      mode, offset, size, [&](auto... part) -> long { return next(descriptor, mode, part...); }));
}

// This one returns its error.
int reserve_with(auto next, int descriptor, off_t offset, off_t size) {
  return -static_cast<int>(allocate_space(
      0, offset, size, [&](auto... part) -> long { return -next(descriptor, part...); }));
}

}  // namespace

ssize_t copy_between(int to, size_t size, FunctionRef<ssize_t(size_t)> call) {
  return transfer_buffer<void>({to, POLLOUT, Transfer::Goal::all_of_a_file}, nullptr, size,
                               [&](void*, size_t left) { return call(left); });
}

ssize_t splice_between(int from, int to, FunctionRef<ssize_t()> call) {
  const uint64_t start = os::now_roughly();
  const int saved_errno = errno;
  world::Wait wait;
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

ssize_t fill_randomly(void* buffer, size_t size, FunctionRef<ssize_t(void*, size_t)> call) {
  world::Wait wait;
  for (size_t done = 0;;) {
    const ssize_t got = call(static_cast<char*>(buffer) + done, size - done);
    if (got < 0) return done != 0 ? static_cast<ssize_t>(done) : got;
    done += got;
    if (done == size || !wait.cut_short(got)) return static_cast<ssize_t>(done);
  }
}

// On tmpfs, older kernels undo the whole call at any signal. So that it ends however often the
// world is stopped, it goes on in smaller and smaller pieces.
long allocate_space(int mode, off_t offset, off_t size, FunctionRef<long(off_t, off_t)> call) {
  constexpr off_t kSmallestPiece = 4096;
  const int saved_errno = errno;
  const bool divisible = (mode & ~FALLOC_FL_KEEP_SIZE) == 0;
  world::Wait wait;
  for (off_t piece = size;;) {
    const long result = call(offset, std::min(piece, size));
    if (wait.cut_short() && result < 0) {
      errno = saved_errno;
      if (divisible) piece = std::max(piece / 4, kSmallestPiece);
      continue;
    }
    if (result != 0 || piece >= size) return result;
    offset += piece;
    size -= piece;
  }
}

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

MSGC_WRAPPER ssize_t pread(int descriptor, void* buffer, size_t size, off_t offset) {
  return pread_through(descriptor, buffer, size, offset, MSGC_NEXT(pread));
}

MSGC_WRAPPER ssize_t pread64(int descriptor, void* buffer, size_t size, off_t offset) {
  return pread_through(descriptor, buffer, size, offset, MSGC_NEXT(pread64));
}

MSGC_WRAPPER ssize_t preadv2(int descriptor, const iovec* vector, int count, off_t offset,
                             int flags) {
  return transfer_with(MSGC_NEXT(preadv2), Transfer::reading(descriptor), vector, count, offset,
                       flags);
}

MSGC_WRAPPER ssize_t preadv64v2(int descriptor, const iovec* vector, int count, off_t offset,
                                int flags) {
  return transfer_with(MSGC_NEXT(preadv64v2), Transfer::reading(descriptor), vector, count, offset,
                       flags);
}

MSGC_WRAPPER ssize_t pwritev2(int descriptor, const iovec* vector, int count, off_t offset,
                              int flags) {
  return transfer_with(MSGC_NEXT(pwritev2), Transfer::writing(descriptor), vector, count, offset,
                       flags);
}

MSGC_WRAPPER ssize_t pwritev64v2(int descriptor, const iovec* vector, int count, off_t offset,
                                 int flags) {
  return transfer_with(MSGC_NEXT(pwritev64v2), Transfer::writing(descriptor), vector, count, offset,
                       flags);
}

MSGC_WRAPPER ssize_t sendfile(int to, int from, off_t* offset, size_t size) noexcept {
  return copy_between(to, size,
                      [&](size_t left) { return MSGC_NEXT(sendfile)(to, from, offset, left); });
}

MSGC_WRAPPER ssize_t sendfile64(int to, int from, off_t* offset, size_t size) noexcept {
  return copy_between(to, size,
                      [&](size_t left) { return MSGC_NEXT(sendfile64)(to, from, offset, left); });
}

MSGC_WRAPPER ssize_t copy_file_range(int from, off64_t* from_offset, int to, off64_t* to_offset,
                                     size_t size, unsigned flags) {
  return copy_between(to, size, [&](size_t left) {
    return MSGC_NEXT(copy_file_range)(from, from_offset, to, to_offset, left, flags);
  });
}

MSGC_WRAPPER ssize_t splice(int from, off64_t* from_offset, int to, off64_t* to_offset, size_t size,
                            unsigned flags) {
  return splice_between(
      from, to, [&] { return MSGC_NEXT(splice)(from, from_offset, to, to_offset, size, flags); });
}

MSGC_WRAPPER ssize_t getrandom(void* buffer, size_t size, unsigned flags) {
  return fill_randomly(buffer, size, [&](void* rest, size_t left) {
    return MSGC_NEXT(getrandom)(rest, left, flags);
  });
}

MSGC_WRAPPER int fallocate(int descriptor, int mode, off_t offset, off_t size) {
  return allocate_with(MSGC_NEXT(fallocate), descriptor, mode, offset, size);
}

MSGC_WRAPPER int fallocate64(int descriptor, int mode, off_t offset, off_t size) {
  return allocate_with(MSGC_NEXT(fallocate64), descriptor, mode, offset, size);
}

MSGC_WRAPPER int posix_fallocate(int descriptor, off_t offset, off_t size) {
  return reserve_with(MSGC_NEXT(posix_fallocate), descriptor, offset, size);
}

MSGC_WRAPPER int posix_fallocate64(int descriptor, off_t offset, off_t size) {
  return reserve_with(MSGC_NEXT(posix_fallocate64), descriptor, offset, size);
}

}  // namespace msgc::api
