#include "report/support/store.h"
#include "os/threads/lock.h"

namespace msgc::report {

constinit os::Lock store_lock{os::Rank::report_tables};

void* allocate_for_ever(size_t size) {
  constexpr size_t kChunkSize = 256 * kKiB;
  constinit static Range room;
  size = align_up(size, alignof(void*));
  if (room.begin == 0 || size > room.size()) {
    const void* chunk = os::allocate_metadata(kChunkSize);
    if (chunk == nullptr) return nullptr;
    room = Range::of(chunk, kChunkSize);
  }
  return pointer_to(std::exchange(room.begin, room.begin + size));
}

}  // namespace msgc::report
