#include "heap/pool.h"

#include "heap/huge_pages.h"
#include "heap/retention.h"
#include "os/clock.h"
#include "os/diagnostics.h"
#include "os/memory/pages.h"
#include "os/syscall.h"
#include "os/threads/lock.h"

namespace msgc::heap {
namespace {

// Drops a lock for as long as it exists.
class Unlocked : Pinned {
 public:
  explicit Unlocked(os::Lock& lock) : lock_(lock) { lock_.unlock(); }
  ~Unlocked() { lock_.lock(); }

 private:
  os::Lock& lock_;
};

struct alignas(kCacheLine) Pool {
  // The caller of these holds the lock. Those that call the system drop it meanwhile.
  void add_idle(Span span);
  void remove_idle(Span span);
  void release(Span span);
  void unmap_free_top();
  bool release_down_to(size_t target);
  void release_surplus_around(Span span);
  bool grow(size_t units);
  Span find_room(size_t count, size_t alignment);
  Span untouched_chunks(Span span);
  Span claim(Span span);
  // This takes it.
  Span take(size_t count, size_t limit, auto&& find);

  // Held while the heap's range changes.
  os::Lock extent_lock{os::Rank::heap_extent};
  os::Lock lock{os::Rank::pool};
  // in_use + releasing + |free_units| + 1 == top, and idle == |idle_units|.
  size_t top = 0;  // the mapped units, but for those that are being mapped or unmapped
  size_t releasing = 0;
  size_t in_use = 0;
  size_t peak = 0;
  size_t idle = 0;
  size_t resident_cap = 0;
  Retention retention;
  StallGuard stall_guard;
  // A program that fills its small blocks may yet leave its large ones untouched.
  HugePagePolicy small_blocks_policy{128 * kChunkUnits};
  HugePagePolicy large_blocks_policy{8 * kChunkUnits};

  UnitSet free_units{0};
  UnitSet idle_units{1};     // free, and perhaps in memory
  UnitSet dirty_units{2};    // may not be zero
  UnitSet garbage_units{3};  // dirtied by objects that were reclaimed
};
constinit Pool pool;

void Pool::add_idle(Span span) {
  store_relaxed(idle, idle + span.count - idle_units.count(span));
  idle_units.insert(span);
}

void Pool::remove_idle(Span span) {
  store_relaxed(idle, idle - idle_units.count(span));
  idle_units.erase(span);
}

void Pool::release(Span span) {
  remove_idle(span);
  retention.on_release(span.count);
  free_units.erase(span);
  releasing += span.count;
  const bool released = (Unlocked(lock), os::release_pages(span.bytes()));
  releasing -= span.count;
  free_units.insert(span);
  if (!released) return;
  dirty_units.erase(span);
  garbage_units.erase(span);
}

// Address space counts too: against RLIMIT_AS, and against overcommit at a fork.
void Pool::unmap_free_top() {
  constexpr size_t kSlack = 8 * kChunkUnits;
  const size_t keep = align_up(free_units.previous(top, false), kChunkUnits) + kSlack;
  if (keep + std::max(kSlack, top / 4) > top || PinnedBlocks::active()) return;
  const Span tail{keep, top - keep};
  if (idle_units.count(tail) != 0 || !extent_lock.try_lock()) return;
  free_units.erase(tail);
  top = keep;
  if ((Unlocked(lock), shrink_extent(keep))) {
    dirty_units.erase(tail);
    garbage_units.erase(tail);
  } else {
    free_units.insert(tail);
    top = tail.end();
  }
  extent_lock.unlock();
}

// From the top down, since allocation works from the bottom up.
bool Pool::release_down_to(size_t target) {
  if (idle <= target) return false;
  for (size_t end = top; idle > target;) {
    end = idle_units.previous(end, true);
    if (end == 0) break;  // the rest became idle meanwhile
    const size_t lowest = align_down(excess(end, idle - target), kChunkUnits);
    const size_t first = std::max(idle_units.previous(end, false), lowest);
    release({first, end - first});
  }
  unmap_free_top();
  return true;
}

// Only whole chunks go at once: they are cheap to fault in again. The rest waits for the scavenger.
void Pool::release_surplus_around(Span span) {
  const size_t allowance = retention.allowance(in_use);
  if (idle <= allowance || KeptMemory::active()) return;
  size_t first = align_down(span.first, kChunkUnits);
  size_t end = align_up(span.end(), kChunkUnits);
  if (idle_units.count(chunk_at(first)) != kChunkUnits) first += kChunkUnits;
  if (idle_units.count(chunk_at(end - 1)) != kChunkUnits) end -= kChunkUnits;
  if (first < end) {
    first = std::max(first, excess(end, align_up(idle - allowance, kChunkUnits)));
    release({first, end - first});
    unmap_free_top();
  }
}

// Returns whether it is worth looking for room again.
bool Pool::grow(size_t units) {
  if (!extent_lock.try_lock()) {
    const Unlocked unlocked(lock);
    const os::Guard wait_for_other_thread(extent_lock);
    return true;
  }
  Span added = (Unlocked(lock), grow_extent(units));
  top = mapped_units();
  extent_lock.unlock();
  if (!added) return releasing != 0;  // those are about to be free
  if (added.first == 0) added = {1, added.count - 1};
  free_units.insert(added);
  return true;
}

Span Pool::find_room(size_t count, size_t alignment) {
  if (count <= idle) {
    if (const Span span = idle_units.find(count, alignment, top)) return span;
  }
  for (;;) {
    if (const Span span = free_units.find(count, alignment, top)) return span;
    if (!grow(count + alignment - (top - free_units.previous(top, false)))) return {};
  }
}

// The chunks that `span` is the first to use.
Span Pool::untouched_chunks(Span span) {
  const auto untouched = [this](size_t unit) {
    const Span chunk = chunk_at(unit);
    return free_units.count(chunk) == kChunkUnits - (chunk.first == 0 ? 1 : 0) &&
           idle_units.count(chunk) == 0;
  };
  size_t first = align_down(span.first, kChunkUnits);
  while (first < span.end() && !untouched(first)) first += kChunkUnits;
  size_t end = first;
  while (end < span.end() && untouched(end)) end += kChunkUnits;
  return {first, end - first};
}

// Returns the chunks to make huge.
Span Pool::claim(Span span) {
  MSGC_ASSERT(lock.held() && free_units.count(span) == span.count);
  const size_t fresh = span.count - idle_units.count(span);
  Span huge;
  if (fresh != 0 && !SmallPagesOnly::active()) {
    huge = untouched_chunks(span);
    HugePagePolicy& policy =
        span.count > kChunkUnits / 2 + 1 ? large_blocks_policy : small_blocks_policy;
    if (huge && stall_guard.forbids_huge_page(in_use, os::now())) huge = {};
    if (huge) huge.count = policy.choose(huge, in_use, free_units);
    if (huge.first == 0) huge = {};
    if (huge) add_idle(huge);
  }
  free_units.erase(span);
  remove_idle(span);
  store_relaxed(in_use, in_use + span.count);
  store_relaxed(peak, std::max(peak, in_use));
  retention.on_take(fresh + (huge ? huge.end() - std::min(huge.end(), span.end()) : 0), idle);
  // Idle units that fit nothing must not let the heap grow without bound.
  if (fresh != 0) {
    size_t cap = peak + peak / 5 + std::max(Retention::kAlwaysKept, retention.least_kept());
    if (resident_cap != 0) cap = std::min(cap, resident_cap);
    release_down_to(excess(cap, in_use));
  }
  return huge;
}

Span Pool::take(size_t count, size_t limit, auto&& find) {
  Span span;
  Span huge;
  {
    const os::Guard guard(lock);
    if (in_use + count > limit / kUnitSize) return {};
    span = find();
    if (!span || in_use + count > limit / kUnitSize) return {};
    huge = claim(span);
  }
  for (size_t unit = huge.first; unit < huge.end(); unit += kChunkUnits) {
    const uint64_t start = os::now();
    os::populate_huge_page(address_of_unit(std::max(unit, span.first)));
    stall_guard.note_fault(start, os::now());
  }
  return span;
}

}  // namespace

Span take_units(size_t count, size_t alignment, size_t limit) {
  return pool.take(count, limit, [&] { return pool.find_room(count, alignment); });
}

bool take_units_at(Span span, size_t limit) {
  const auto find = [&] {
    while (span.end() > pool.top) {
      if (pool.free_units.previous(pool.top, false) > span.first ||
          !pool.grow(span.end() - pool.top))
        return Span{};
    }
    return pool.free_units.count(span) == span.count ? span : Span{};
  };
  return static_cast<bool>(pool.take(span.count, limit, find));
}

void give_units(Span span, Leftovers leftovers) {
  const os::Guard guard(pool.lock);
  MSGC_ASSERT(pool.free_units.count(span) == 0);
  store_relaxed(pool.in_use, pool.in_use - span.count);
  pool.free_units.insert(span);
  pool.add_idle(span);
  pool.dirty_units.insert(span);
  if (leftovers == Leftovers::garbage) {
    pool.garbage_units.insert(span);
  } else {
    pool.garbage_units.erase(span);
  }
  pool.release_surplus_around(span);
  if (pool.idle >= kWorthAThread / kUnitSize) more_is_free.raise();
}

void for_each_dirty_run(Span span, Leftovers leftovers, FunctionRef<void(Range)> visit) {
  const UnitSet& set = leftovers == Leftovers::garbage ? pool.garbage_units : pool.dirty_units;
  set.for_each_run(span, [&](Span run) { visit(run.bytes()); });
}

PoolUsage pool_usage() {
  return {load_relaxed(pool.in_use) * kUnitSize, load_relaxed(pool.peak) * kUnitSize,
          load_relaxed(pool.idle) * kUnitSize};
}

void reserve_memory(size_t bytes) {
  const os::Guard guard(pool.lock);
  pool.retention.reserve(bytes / kUnitSize);
}

void keep_free_memory(size_t bytes) {
  const os::NoStop no_stop;
  const os::Guard guard(pool.lock);
  pool.retention.keep_at_least(bytes / kUnitSize);
}

size_t requested_reserve() {
  return std::min(pool.retention.least_kept(), load_relaxed(pool.idle)) * kUnitSize;
}

void release_surplus_units() {
  const os::Guard guard(pool.lock);
  const size_t allowance = pool.retention.allowance(pool.in_use);
  if (pool.idle > allowance + allowance / 4) pool.release_down_to(allowance);
}

void cap_resident_memory(size_t bytes) {
  const os::Guard guard(pool.lock);
  pool.resident_cap =
      (bytes - bytes / 8) / kUnitSize;  // the rest is for the tables and the program
}

void release_unused_units(FunctionRef<bool()> interrupted) {
  constexpr size_t kStep = 2 * kChunkUnits;  // allocation may be waiting for the lock
  size_t left = 0;
  {
    const os::Guard guard(pool.lock);
    left = pool.retention.decay(pool.in_use, pool.idle);
  }
  for (; left != 0 && !interrupted(); left -= std::min(left, kStep)) {
    {
      const os::Guard guard(pool.lock);
      if (!pool.release_down_to(pool.idle - std::min({pool.idle, left, kStep}))) return;
    }
    os::syscall(SYS_sched_yield);
  }
}

bool release_idle_units() {
  const os::NoStop no_stop;
  const os::Guard guard(pool.lock);
  const bool released = pool.release_down_to(0);
  pool.retention.forget();
  return released;
}

void release_units_beyond_allowance() {
  const os::NoStop no_stop;
  const os::Guard guard(pool.lock);
  pool.release_down_to(std::max(Retention::kAlwaysKept, pool.retention.least_kept()));
}

bool pool_is_releasing() { return pool.releasing != 0; }

}  // namespace msgc::heap
