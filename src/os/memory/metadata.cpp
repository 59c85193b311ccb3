#include "os/memory/metadata.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>

#include "os/memory/zone.h"
#include "os/threads/lock.h"

namespace msgc::os {
namespace {

constexpr size_t kSmallest = 64;
constexpr size_t kLargest = 256 * kGiB;
constexpr size_t kReleaseFrom = 256 * kKiB;
// Mapped ahead of need: the collection that must run when the system refuses more memory needs a
// little of its own.
constexpr size_t kSpare = 640 * kKiB;

constinit Lock lock{Rank::metadata};
constinit size_t used = 0;
// Free pieces by the logarithm of their size. Each is zero but for the link in its first word.
constinit std::array<void*, 64> free_lists{};

size_t piece_size(size_t size) { return std::bit_ceil(std::max(size, kSmallest)); }

}  // namespace

void* allocate_metadata(size_t size) {
  if (size > kLargest) return nullptr;
  size = piece_size(size);
  const NoStop no_stop;
  const Guard guard(lock);
  void*& list = free_lists[std::countr_zero(size)];
  if (void* const piece = list) {
    list = std::exchange(*static_cast<void**>(piece), nullptr);
    return piece;
  }
  if (!claim_zone()) return nullptr;
  Region& arena = region(RegionName::metadata);
  const size_t start = size < page_size() ? used : align_up(used, page_size());
  if (start + size + kSpare > arena.size())
    arena.grow_to(start + size + kSpare + std::min(start / 4, 8 * kMiB));
  if (start + size > arena.size()) return nullptr;
  used = start + size;
  return pointer_to(arena.begin() + start);
}

void free_metadata(void* memory, size_t size) {
  size = piece_size(size);
  if (size < kReleaseFrom || !release_pages(Range::of(memory, size))) std::memset(memory, 0, size);
  const NoStop no_stop;
  const Guard guard(lock);
  *static_cast<void**>(memory) = std::exchange(free_lists[std::countr_zero(size)], memory);
}

}  // namespace msgc::os
