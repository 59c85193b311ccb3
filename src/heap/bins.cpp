#include "heap/bins.h"

#include <cstring>

#include "heap/shelf.h"
#include "heap/sweep.h"
#include "os/memory/metadata.h"

namespace msgc::heap {
namespace {

// A bin starts small, since a process may have thousands of threads that hardly use theirs.
constexpr size_t kFirstBinBytes = 4 * kKiB;
constexpr size_t kFirstBinSlots = 16;
constexpr size_t kUsualBinBytes = 32 * kKiB;
constexpr size_t kUsualBinSlots = 255;
// A bin that both runs dry and overflows is too small for its thread's rhythm, and is doubled.
constexpr size_t kMaxBinBytes = 512 * kKiB;
constexpr size_t kAlwaysFitting = 15;  // slots, however large: their blocks hold only a few
constexpr size_t kMaxEarnedByOne = 16 * kMiB;
// Refills start small, so that a class that is hardly used costs little.
constexpr size_t kFirstBatchBytes = 512;
constexpr size_t kMaxBatchBytes = 16 * kKiB;
constexpr size_t kMaxBatch = 192;
// For the same reason, batches up to this size come from blocks that all but the first threads
// share.
constexpr size_t kMaxSharedBatchBytes = 2 * kKiB;
// Every slow path of free reads the first, so it has a cache line to itself.
alignas(kCacheLine) constinit std::atomic<Address> doubly_freed{0};
alignas(kCacheLine) constinit std::array<std::atomic<size_t>, kBudgets> spent{};

size_t size_of(Budget budget) {
  if (budget == kFirstBudget) return SIZE_MAX;
  const size_t heap_bytes = pool_usage().in_use;
  return budget == kUsualBudget ? 12 * kMiB + heap_bytes / 16
                                : std::min(kMaxEarnedByOne + heap_bytes / 2, 64 * kMiB);
}

class Reshaping : Pinned {
 public:
  explicit Reshaping(ThreadHeap& heap) : heap_(heap) {
    store_relaxed(heap_.reshaping_bin, true);
    std::atomic_signal_fence(std::memory_order_seq_cst);
  }
  ~Reshaping() {
    std::atomic_signal_fence(std::memory_order_seq_cst);
    store_relaxed(heap_.reshaping_bin, false);
  }

 private:
  ThreadHeap& heap_;
};

void** floor_of(const Bin& bin) { return bin.limit - bin.capacity; }

// Even a bin with no capacity has room for the one slot that a refill passes through it.
size_t storage_size(size_t capacity) { return std::max<size_t>(capacity, 1) * sizeof(void*); }

// Moves the bin's slots to new storage.
bool set_capacity(Bin& bin, size_t capacity) {
  auto* const storage = static_cast<void**>(os::allocate_metadata(storage_size(capacity)));
  if (storage == nullptr) return false;
  void** const top = std::copy(bin.bottom, bin.top, storage);
  if (bin.limit != nullptr) os::free_metadata(floor_of(bin), storage_size(bin.capacity));
  bin.top = top;
  bin.bottom = storage;
  bin.limit = bin.bottom + capacity;
  bin.capacity = capacity;
  return true;
}

size_t first_capacity(size_t size) { return std::min(kFirstBinBytes / size, kFirstBinSlots); }

size_t usual_capacity(size_t size) {
  return std::clamp<size_t>(kUsualBinBytes / size, size <= kUnitSize ? 2 : 1, kUsualBinSlots);
}

bool grow_bin(ThreadHeap& heap, Bin& bin, size_t size, size_t capacity, Budget budget) {
  const size_t cost = (capacity - bin.capacity) * size;
  if (spent[budget].load(std::memory_order_relaxed) + cost > size_of(budget) ||
      !set_capacity(bin, capacity))
    return false;
  store_relaxed(heap.bin_bytes[budget], heap.bin_bytes[budget] + cost);
  spent[budget] += cost;
  more_is_free.raise();
  return true;
}

bool grow_to_usual(ThreadHeap& heap, Bin& bin, size_t size) {
  return bin.capacity < usual_capacity(size) &&
         grow_bin(heap, bin, size, usual_capacity(size), kUsualBudget);
}

bool open_bin(ThreadHeap& heap, Bin& bin, Kind kind, SizeClass size_class) {
  const size_t size = kLayouts[size_class].size;
  if (!grow_bin(heap, bin, size, first_capacity(size), kFirstBudget)) return false;
  bin.divider = UINT32_MAX / size + 1;
  bin.batch = std::clamp<size_t>(kFirstBatchBytes / size, 1, kFirstBinSlots);
  store_relaxed(heap.kinds_in_use, heap.kinds_in_use | 1U << kind);
  return true;
}

bool enlarge_bin(ThreadHeap& heap, Bin& bin, size_t size) {
  const Reshaping reshaping(heap);
  if (grow_to_usual(heap, bin, size)) return true;
  const size_t turns_before_growing = bin.capacity < kAlwaysFitting ? 32 : 3;
  if (bin.turns % 2 == 1 && bin.turns != UINT8_MAX) ++bin.turns;
  const size_t capacity = 2 * size_t{bin.capacity} + 1;
  const size_t added = (capacity - bin.capacity) * size;
  if (bin.turns < 2 * turns_before_growing || capacity > kMaxBinSlots ||
      (capacity * size > kMaxBinBytes && capacity > kAlwaysFitting) ||
      heap.bin_bytes[kEarnedBudget] + added > kMaxEarnedByOne ||
      !grow_bin(heap, bin, size, capacity, kEarnedBudget)) {
    return false;
  }
  bin.turns = 0;
  return true;
}

// Frees the slots at the front of `slots` that lie in `block`, and returns how many there were.
MSGC_INLINE size_t return_to_block(Block& block, std::span<void* const> slots) {
  ensure_swept(block);
  const ClassLayout layout = kLayouts[block.size_class];
  const Address base = address_of_unit(index_of(block));
  MarkWord* const words = marks_of(index_of(block));
  size_t lowest_word = block.first_free_word;
  size_t ignored = 0;
  size_t count = 0;
  const size_t block_size = layout.units * kUnitSize;
  for (size_t offset = address_of(slots[0]) - base; offset < block_size;) {
    // Neighbours in a bin are often neighbours in a block, and share a word of its bitmap.
    size_t slot = layout.slot_at(offset);
    const size_t word = slot / 64;
    uint64_t allocated = words[word].allocated;
    do {
      if ((allocated & slot_bit(slot)) == 0) [[unlikely]] {
        doubly_freed = base + offset;
        ++ignored;
      }
      allocated &= ~slot_bit(slot);
      offset = ++count == slots.size() ? block_size : address_of(slots[count]) - base;
      slot = layout.slot_at(offset);
    } while (offset < block_size && slot / 64 == word);
    store_relaxed(words[word].allocated, allocated);
    lowest_word = std::min(lowest_word, word);
  }
  block.first_free_word = lowest_word;
  block.free_slots += count - ignored;
  uint64_t& returned = block.owner.load(std::memory_order_relaxed)->returned_bytes;
  store_relaxed(returned, returned + count * layout.size);
  block.zeroed = false;
  note_new_free_slots(block);
  if (block.free_slots >= block.reshelve_at) reshelve(block);
  return count;
}

// Returns the older slots, and keeps the newer, which are more likely to be in the CPU's cache.
void keep_newest(ThreadHeap& heap, Bin& bin, size_t count) {
  const Reshaping reshaping(heap);
  const size_t kept = std::min<size_t>(count, bin.top - bin.bottom);
  return_slots({bin.bottom, bin.top - kept});
  std::memmove(floor_of(bin), bin.top - kept, kept * sizeof(void*));
  bin.bottom = floor_of(bin);
  bin.top = bin.bottom + kept;
}

}  // namespace

void return_slots(std::span<void* const> slots) {
  OwnerLock lock;
  while (!slots.empty()) {
    const Address first = address_of(slots[0]);
    Block& block = tables.blocks[load_unit(tables.units[(first - tables.base) >> kUnitBits]).block];
    if (lock.acquire(block) && block.size_class != kLargeClass) [[likely]] {
      slots = slots.subspan(return_to_block(block, slots));
    } else {
      doubly_freed = first;
      slots = slots.subspan(1);
    }
  }
}

void* refill(ThreadHeap& heap, Kind kind, SizeClass size_class, size_t limit) {
  const os::NoStop no_stop;
  if (heap.has_unpaid_bins) close_bins(heap);
  const Reshaping reshaping(heap);
  Bin& bin = heap.kinds[kind].bins[size_class];
  if (bin.limit == nullptr && !open_bin(heap, bin, kind, size_class)) return nullptr;
  const size_t size = kLayouts[size_class].size;
  // A block of its own would be a cache too, so a thread that is refused a bin gets none.
  const bool is_refused = bin.batch > bin.capacity && !grow_to_usual(heap, bin, size) &&
                          bin.capacity <= first_capacity(size);
  Owner& source = heap.is_one_of_many && (is_refused || bin.batch * size <= kMaxSharedBatchBytes)
                      ? shared_owners[size_class]
                      : heap;
  const os::Guard guard(source.lock);
  Block* const block = find_block(source, kind, size_class, limit);
  if (block == nullptr) return nullptr;
  // An enlarged bin that was left nearly empty would soon run dry again.
  const size_t least =
      bin.capacity > usual_capacity(size) && size <= kMaxTabledSize ? bin.capacity / 4 : 0;
  const size_t count = std::min<size_t>(
      {std::max<size_t>(bin.batch, least), std::max<size_t>(bin.capacity, 1), block->free_slots});
  bin.turns |= 1;
  take_slots(*block, {floor_of(bin), count});
  bin.bottom = floor_of(bin);
  bin.top = bin.bottom + count;
  if (2 * size * bin.batch <= kMaxBatchBytes)
    bin.batch = std::min(size_t{2} * bin.batch, kMaxBatch);
  store_relaxed(heap.allocated_bytes, heap.allocated_bytes + count * size);
  store_relaxed(heap.active, true);
  return bin.pop();
}

bool make_room(ThreadHeap& heap, Kind kind, SizeClass size_class) {
  if (heap.has_unpaid_bins) close_bins(heap);
  Bin& bin = heap.kinds[kind].bins[size_class];
  if (bin.limit == nullptr && !open_bin(heap, bin, kind, size_class)) return false;
  if (bin.top == bin.limit && !enlarge_bin(heap, bin, kLayouts[size_class].size))
    keep_newest(heap, bin, bin.capacity / 2);
  store_relaxed(heap.active, true);
  return true;
}

void empty_bins(ThreadHeap& heap) {
  for_each_bin(heap, [&](Bin& bin, Kind, SizeClass) {
    if (bin.top != bin.bottom) keep_newest(heap, bin, 0);
  });
}

void close_bins(ThreadHeap& heap) {
  refund_bins(heap);
  if (!std::exchange(heap.has_unpaid_bins, false)) return;
  for_each_bin(heap, [&](Bin& bin, Kind, SizeClass) {
    if (bin.limit == nullptr) return;
    keep_newest(heap, bin, 0);
    const Reshaping reshaping(heap);
    os::free_metadata(floor_of(bin), storage_size(bin.capacity));
    bin = {};
  });
}

void refund_bins(ThreadHeap& heap) {
  if (bin_capacity(heap) == 0) return;
  for (size_t budget = 0; budget < kBudgets; ++budget) {
    spent[budget] -= heap.bin_bytes[budget];
    store_relaxed(heap.bin_bytes[budget], 0);
  }
  heap.has_unpaid_bins = true;
}

size_t bin_capacity(const ThreadHeap& heap) {
  size_t bytes = 0;
  for (const size_t& part : heap.bin_bytes) bytes += load_relaxed(part);
  return bytes;
}

size_t bin_capacity() {
  size_t bytes = 0;
  for (const std::atomic<size_t>& part : spent) bytes += part.load(std::memory_order_relaxed);
  return bytes;
}

size_t cached_bytes(ThreadHeap& heap) {
  size_t bytes = 0;
  for_each_bin(heap, [&](const Bin& bin, Kind, SizeClass size_class) {
    const size_t cached = load_relaxed(bin.top) - load_relaxed(bin.bottom);
    if (cached <= bin.capacity) bytes += cached * kLayouts[size_class].size;
  });
  return bytes;
}

void steal_from_bin(Bin& bin) {
  if (bin.top - bin.bottom < 2) return;
  const std::span<void*> stolen(bin.bottom, bin.top - 1);
  return_slots(stolen);
  bin.bottom = bin.top - 1;
}

Address take_doubly_freed() {
  return doubly_freed.load(std::memory_order_relaxed) == 0 ? 0 : doubly_freed.exchange(0);
}

}  // namespace msgc::heap
