// Reads and writes that may be on a pipe, a terminal, a socket or a device.

#include <fcntl.h>

#include "api/libc/effects.h"
#include "api/libc/transfer.h"

namespace msgc::api {
namespace {

// For a call whose second and third arguments are a buffer and its size.
MSGC_INLINE ssize_t transfer_buffer(const Call& call, const Transfer& transfer) {
  const size_t size = call.words[2];
  return transfer_all(
      transfer, [&] { return size; },
      [&](Progress& progress) {
        return call.with(1, call.words[1] + progress.done, progress.next_of(size));
      });
}

// Here they are a vector and its count. An offset of -1 is the file's own.
ssize_t transfer_vector(const Call& call, const Transfer& transfer, off_t offset = -1) {
  const auto* const vector = call.pointer<const iovec>(1);
  return transfer_all(
      transfer, [&] { return total_size(vector, call.integer(2)); },
      [&](Progress& progress) {
        const VectorRest rest(vector, call.integer(2), progress);
        return call.with(1, rest.data(), rest.size(), offset < 0 ? offset : offset + progress.done);
      });
}

// The kernel takes the offset as two arguments.
ssize_t transfer_vector_at(const Call& call, Transfer transfer) {
  if ((call.integer(call.is_raw() ? 5 : 4) & RWF_NOWAIT) != 0)
    transfer.waits_for = Transfer::Goal::anything;
  return transfer_vector(call, transfer, call.words[3]);
}

// The argument at `index` is the size. The kernel advances the offsets itself.
ssize_t copy_to(int descriptor, const Call& call, size_t index) {
  const size_t size = call.words[index];
  return transfer_all(
      {descriptor, POLLOUT, Transfer::Goal::all_of_a_file}, [&] { return size; },
      [&](Progress& progress) { return call.with(index, progress.next_of(size)); });
}

// On tmpfs, older kernels undo the whole call at any signal. So that it ends however often the
// world is stopped, it goes on in smaller and smaller pieces. The offset is at `index`.
long allocate_in_pieces(const Call& call, int mode, size_t index) {
  constexpr off_t kSmallestPiece = 4096;
  const int saved_errno = errno;
  const bool divisible = (mode & ~FALLOC_FL_KEEP_SIZE) == 0;
  off_t offset = call.words[index], size = call.words[index + 1];
  world::Wait wait;
  for (off_t piece = size;;) {
    const long result = call.with(index, offset, std::min(piece, size));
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

}  // namespace

long effect::read(Call& call) { return transfer_buffer(call, Transfer::reading(call.integer(0))); }
long effect::write(Call& call) { return transfer_buffer(call, Transfer::writing(call.integer(0))); }

long effect::read_at(Call& call) {
  const size_t size = call.words[2];
  return transfer_all(
      Transfer::reading(call.integer(0)), [&] { return size; },
      [&](Progress& progress) {
        return call.with(1, call.words[1] + progress.done, progress.next_of(size),
                         call.words[3] + progress.done);
      });
}

long effect::read_vector(Call& call) {
  return transfer_vector(call, Transfer::reading(call.integer(0)));
}

long effect::write_vector(Call& call) {
  return transfer_vector(call, Transfer::writing(call.integer(0)));
}

long effect::read_vector_at(Call& call) {
  return transfer_vector_at(call, Transfer::reading(call.integer(0)));
}

long effect::write_vector_at(Call& call) {
  return transfer_vector_at(call, Transfer::writing(call.integer(0)));
}

long effect::send_file(Call& call) { return copy_to(call.integer(0), call, 3); }
long effect::copy_range(Call& call) { return copy_to(call.integer(2), call, 4); }

long effect::splice(Call& call) {
  const int from = call.integer(0), to = call.integer(2);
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

// Any signal ends getrandom after the first 256 bytes.
long effect::fill_randomly(Call& call) {
  const size_t size = call.words[1];
  world::Wait wait;
  for (size_t done = 0;;) {
    const ssize_t got = call.with(0, call.words[0] + done, size - done);
    if (got < 0) return done != 0 ? static_cast<ssize_t>(done) : got;
    done += got;
    if (done == size || !wait.cut_short(got)) return static_cast<ssize_t>(done);
  }
}

long effect::allocate_space(Call& call) { return allocate_in_pieces(call, call.integer(1), 2); }
long effect::reserve_space(Call& call) { return allocate_in_pieces(call, 0, 1); }

}  // namespace msgc::api
