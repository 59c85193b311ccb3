#include "heap/pool.h"

#include "heap/huge_pages.h"
#include "heap/retention.h"
#include "os/diagnostics.h"
#include "os/lock.h"
#include "os/pages.h"
#include "os/syscall.h"

namespace msgc::heap {
namespace {

constinit os::Lock lock;

// in_use + |free_units| + 1 == the mapped units, and idle == |idle_units|.
constinit size_t in_use = 0;
constinit size_t peak = 0;
constinit size_t idle = 0;
constinit size_t resident_cap = 0;
constinit Retention retention;
constinit HugePagePolicy huge_pages;

constinit UnitSet free_units;
constinit UnitSet idle_units;     // free, and perhaps in memory
constinit UnitSet soiled_units;   // may not be zero
constinit UnitSet garbage_units;  // soiled by objects that were reclaimed

void add_idle(Span span) {
  store_relaxed(idle, idle + span.count - idle_units.count(span));
  idle_units.insert(span);
}

void remove_idle(Span span) {
  store_relaxed(idle, idle - idle_units.count(span));
  idle_units.erase(span);
}

void release(Span span) {
  remove_idle(span);
  retention.on_release(span.count);
  if (!os::release_pages(span.bytes())) return;
  soiled_units.erase(span);
  garbage_units.erase(span);
}

// Address space counts too: against RLIMIT_AS, and against overcommit at a fork.
void unmap_free_top() {
  constexpr size_t kSlack = 8 * kChunkUnits;
  const size_t top = mapped_units();
  const size_t keep = align_up(free_units.previous(top, false), kChunkUnits) + kSlack;
  if (keep + std::max(kSlack, top / 4) > top) return;
  const Span tail{keep, top - keep};
  if (idle_units.count(tail) != 0 || !shrink_extent(keep)) return;
  free_units.erase(tail);
  soiled_units.erase(tail);
  garbage_units.erase(tail);
}

// From the top down, since allocation works from the bottom up.
bool release_down_to(size_t target) {
  if (idle <= target) return false;
  for (size_t end = mapped_units(); idle > target;) {
    end = idle_units.previous(end, true);
    const size_t lowest = align_down(end - std::min(end, idle - target), kChunkUnits);
    const size_t first = std::max(idle_units.previous(end, false), lowest);
    release({first, end - first});
  }
  unmap_free_top();
  return true;
}

// Only whole chunks go at once: they are cheap to fault in again. The rest waits for the janitor.
void release_surplus_around(Span span) {
  const size_t allowance = retention.allowance(in_use);
  if (idle <= allowance || KeptMemory::active()) return;
  size_t first = align_down(span.first, kChunkUnits);
  size_t end = align_up(span.end(), kChunkUnits);
  if (idle_units.count(chunk_at(first)) != kChunkUnits) first += kChunkUnits;
  if (idle_units.count(chunk_at(end - 1)) != kChunkUnits) end -= kChunkUnits;
  if (first < end) {
    first = std::max(first, end - std::min(end, align_up(idle - allowance, kChunkUnits)));
    release({first, end - first});
    unmap_free_top();
  }
}

bool grow(size_t units) {
  Span added = grow_extent(units);
  if (!added) return false;
  if (added.first == 0) added = {1, added.count - 1};
  free_units.insert(added);
  return true;
}

Span find_room(size_t count, size_t alignment) {
  if (count <= idle) {
    if (const Span span = idle_units.find(count, alignment, mapped_units())) return span;
  }
  for (;;) {
    const size_t top = mapped_units();
    if (const Span span = free_units.find(count, alignment, top)) return span;
    if (!grow(count + alignment - (top - free_units.previous(top, false)))) return {};
  }
}

// The chunks that `span` is the first to use.
Span untouched_chunks(Span span) {
  const auto untouched = [](size_t unit) {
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
Span claim(Span span) {
  MSGC_ASSERT(lock.held() && free_units.count(span) == span.count);
  const size_t fresh = span.count - idle_units.count(span);
  Span huge;
  if (fresh != 0 && !SmallPagesOnly::active()) {
    huge = untouched_chunks(span);
    if (huge) huge.count = huge_pages.choose(huge, in_use, free_units);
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
    size_t cap = peak + peak / 5 + Retention::kAlwaysKept;
    if (resident_cap != 0) cap = std::min(cap, resident_cap);
    release_down_to(cap - std::min(cap, in_use));
  }
  return huge;
}

Span take(size_t count, size_t limit, auto&& find) {
  Span span;
  Span huge;
  {
    const os::Guard guard(lock);
    if (in_use + count > limit / kUnitSize) return {};
    span = find();
    if (!span) return {};
    huge = claim(span);
  }
  for (size_t unit = huge.first; unit < huge.end(); unit += kChunkUnits) {
    os::populate_huge_page(address_of_unit(std::max(unit, span.first)));
  }
  return span;
}

}  // namespace

Span take_units(size_t count, size_t alignment, size_t limit) {
  return take(count, limit, [&] { return find_room(count, alignment); });
}

bool take_units_at(Span span, size_t limit) {
  const auto find = [&] {
    const size_t top = mapped_units();
    if (span.end() > top &&
        (free_units.previous(top, false) > span.first || !grow(span.end() - top)))
      return Span{};
    return free_units.count(span) == span.count ? span : Span{};
  };
  return static_cast<bool>(take(span.count, limit, find));
}

void give_units(Span span, Leftovers leftovers) {
  const os::Guard guard(lock);
  MSGC_ASSERT(free_units.count(span) == 0);
  store_relaxed(in_use, in_use - span.count);
  free_units.insert(span);
  add_idle(span);
  soiled_units.insert(span);
  if (leftovers == Leftovers::garbage) {
    garbage_units.insert(span);
  } else {
    garbage_units.erase(span);
  }
  release_surplus_around(span);
}

void for_each_soiled_run(Span span, Leftovers leftovers, FunctionRef<void(Range)> visit) {
  const UnitSet& set = leftovers == Leftovers::garbage ? garbage_units : soiled_units;
  set.for_each_run(span, [&](Span run) { visit(run.bytes()); });
}

PoolUsage pool_usage() {
  return {load_relaxed(in_use) * kUnitSize, load_relaxed(peak) * kUnitSize,
          load_relaxed(idle) * kUnitSize};
}

void reserve_memory(size_t bytes) {
  const os::Guard guard(lock);
  retention.reserve(bytes / kUnitSize);
}

void release_surplus_units() {
  const os::Guard guard(lock);
  const size_t allowance = retention.allowance(in_use);
  if (idle > allowance + allowance / 4) release_down_to(allowance);
}

void cap_resident_memory(size_t bytes) {
  const os::Guard guard(lock);
  resident_cap = (bytes - bytes / 8) / kUnitSize;  // the rest is for the tables and the program
}

void release_unused_units(FunctionRef<bool()> interrupted) {
  constexpr size_t kStep = 2 * kChunkUnits;  // allocation may be waiting for the lock
  size_t left = 0;
  {
    const os::Guard guard(lock);
    left = retention.decay(in_use, idle);
  }
  for (; left != 0 && !interrupted(); left -= std::min(left, kStep)) {
    {
      const os::Guard guard(lock);
      if (!release_down_to(idle - std::min({idle, left, kStep}))) return;
    }
    os::syscall(SYS_sched_yield);
  }
}

bool release_idle_units() {
  const os::Guard guard(lock);
  const bool released = release_down_to(0);
  retention.forget();
  return released;
}

void lock_pool() { lock.lock(); }
void unlock_pool() { lock.unlock(); }

}  // namespace msgc::heap
