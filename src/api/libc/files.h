// How some calls on files go on after a stop, whether libc's function or syscall() makes them.
#pragma once

#include "api/libc/transfer.h"

namespace msgc::api {

// For call(size), in sendfile or copy_file_range. The kernel advances the offsets itself.
ssize_t copy_between(int to, size_t size, FunctionRef<ssize_t(size_t)> call);

ssize_t splice_between(int from, int to, FunctionRef<ssize_t()> call);

// For call(buffer, size), which any signal ends after the first 256 bytes.
ssize_t fill_randomly(void* buffer, size_t size, FunctionRef<ssize_t(void*, size_t)> call);

// For call(offset, size), which gives a negative result if it fails.
long allocate_space(int mode, off_t offset, off_t size, FunctionRef<long(off_t, off_t)> call);

// For call(vector, count, offset), in preadv2 or pwritev2. An offset of -1 is the file's own.
MSGC_INLINE ssize_t transfer_at(Transfer transfer, const iovec* vector, int count, off_t offset,
                                int flags, auto call) {
  if ((flags & RWF_NOWAIT) != 0) transfer.waits_for = Transfer::Goal::anything;
  return transfer_all(
      transfer, [&] { return total_size(vector, count); },
      [&](Progress& progress) -> ssize_t {
        const VectorRest rest(vector, count, progress);
        return call(rest.data(), rest.size(), offset < 0 ? offset : offset + progress.done);
      });
}

}  // namespace msgc::api
