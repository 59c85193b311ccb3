// The pool of free units, from which blocks of every size are cut.
//
// It hands out the lowest run that fits, preferring units that are still in memory. Its lock is
// taken last, and on a program's thread only inside NoStop or under the collector's lock.
#pragma once

#include "heap/extent.h"
#include "heap/mode.h"

namespace msgc::heap {

// Nothing if the system refuses, or if more than `limit` bytes would then be in use.
Span take_units(size_t count, size_t alignment, size_t limit);
// Takes exactly these, to extend a block.
bool take_units_at(Span span, size_t limit);

enum class Leftovers : uint8_t { freed_data, garbage };
void give_units(Span span, Leftovers leftovers);

// For units just taken: visits the runs that may hold such leftovers. Garbage counts as freed data
// too, and all other units are zero.
void for_each_dirty_run(Span span, Leftovers leftovers, FunctionRef<void(Range)> visit);

struct PoolUsage {
  size_t in_use;  // bytes in blocks
  size_t peak;
  size_t idle;  // bytes that are free, but may be in memory
};
PoolUsage pool_usage();

// Less free memory than this is not worth a thread to give it back.
inline constexpr size_t kWorthAThread = 12 * kMiB;
// Raised when the pool gains units and has that much idle, and when a bin grows. So slow paths need
// read nothing else to know that no more memory than before is waiting to go back.
class alignas(kCacheLine) Hint {
 public:
  bool is_raised() const { return raised_.load(std::memory_order_relaxed); }
  void raise() {
    if (!is_raised()) raised_ = true;
  }
  bool take() { return is_raised() && raised_.exchange(false); }

 private:
  std::atomic<bool> raised_{false};
};
MSGC_INTERNAL inline constinit Hint more_is_free;

// Keeps free units in memory until the heap would exceed `bytes`.
void reserve_memory(size_t bytes);
// Keeps blocks and idle units together within `bytes`, by releasing the latter.
void cap_resident_memory(size_t bytes);

// The program wants this much free memory never to be released unasked.
void keep_free_memory(size_t bytes);
// How much of that is there now.
size_t requested_reserve();

// These give idle units back to the system: those that there is no reason to keep; those that have
// gone unused since the last call; and all, returning whether there were any.
void release_surplus_units();
void release_unused_units(FunctionRef<bool()> interrupted);
bool release_idle_units();
// Does at once what release_unused_units would in time, if no unit were used again.
void release_units_beyond_allowance();

// While one exists, markers read the heap beside the program. No block is then destroyed or made
// smaller: empty ones are spared until the cycle ends. Nor does the heap's range shrink.
using PinnedBlocks = Mode<struct PinnedBlocksTag>;

// Faulting in a huge page takes milliseconds, and several times that beside a thread that is busy
// changing page tables.
using SmallPagesOnly = Mode<struct SmallPagesOnlyTag>;

// While one exists, units that become free stay in memory.
using KeptMemory = Mode<struct KeptMemoryTag>;

// Whether units are on their way back to the system. A child that was forked now would lose them.
// The caller holds every lock.
bool pool_is_releasing();

}  // namespace msgc::heap
