#include "heap/large.h"

#include <sys/mman.h>

#include <cstring>

#include "heap/block.h"
#include "heap/shelf.h"
#include "heap/sweep.h"
#include "heap/thread_cache.h"
#include "os/memory/pages.h"
#include "os/syscall.h"
#include "os/threads/lock.h"

namespace msgc::heap {
namespace {

constinit std::atomic<bool> protection_changed{false};

// Runs outside NoStop, because it can take long. `wanted` is the part of `span` to be used.
void clean(Span span, Range wanted, Kind kind, bool zeroed) {
  zeroed |= kind_traits[kind].cleared;
  if (!zeroed && kind_traits[kind].contents == Contents::pointer_free) return;
  for_each_dirty_run(span, zeroed ? Leftovers::freed_data : Leftovers::garbage, [&](Range run) {
    if (run.overlaps(wanted)) zero_pages(run.intersect(wanted));
  });
}

size_t whole_pages(size_t size) { return align_up(std::max<size_t>(size, 1), os::page_size()); }

// They stay in the object's block, and so are out of the pool's sight.
void release_shrunk_pages(Range pages, size_t size_left) {
  if (!pages.empty() && pages.size() >= size_left / 16) os::release_pages(pages);
}

Owner& owner_for(size_t first_unit) {
  return large_owners[(first_unit * 0x9e3779b97f4a7c15 >> 32) % large_owners.size()];
}

// The caller holds the owner's lock.
void count_change(Owner& owner, size_t old_size, size_t size) {
  store_relaxed(owner.allocated_bytes, owner.allocated_bytes + excess(size, old_size));
  store_relaxed(owner.returned_bytes, owner.returned_bytes + excess(old_size, size));
}

void make_object(Block& block) {
  MarkWord& bits = *marks_of(index_of(block));
  block.free_slots = 0;
  if (marks_new_slots(block)) __atomic_store_n(&bits.marked, 1, __ATOMIC_SEQ_CST);
  store_relaxed(bits.allocated, 1);
}

// The blocks of large objects that were freed while blocks were pinned. Each can serve again as it
// is, like a slot. Otherwise a program that keeps freeing buffers would grow for as long as marking
// lasts. The census may destroy any of them, so an entry is only a hint.
class EmptyBlocks {
 public:
  void add(const Block& block) {
    const os::Guard guard(lock);
    if (count_ == blocks_.size()) return note_spared(block);
    blocks_[count_] = index_of(block);
    store_relaxed(count_, count_ + 1);
  }

  // One of at least that many units and at most twice as many, with its object allocated; or null.
  Block* take(size_t units, Kind kind) {
    if (load_relaxed(count_) == 0) return nullptr;
    const os::Guard guard(lock);
    for (size_t place = count_; place-- != 0;) {
      Block& block = tables.blocks[blocks_[place]];
      if (load_relaxed(block.units) - units > units) continue;
      const os::Guard owned(owner_for(blocks_[place]).lock);
      if (!is_empty_and_large(block) || block.kind != kind || block.units - units > units) continue;
      blocks_[place] = blocks_[count_ - 1];
      store_relaxed(count_, count_ - 1);
      ensure_swept(block);
      make_object(block);
      return &block;
    }
    return nullptr;
  }

  void destroy_all() {
    const os::Guard guard(lock);
    if (PinnedBlocks::active()) return;
    for (const UnitIndex index : std::span(blocks_.data(), count_)) {
      const os::Guard owned(owner_for(index).lock);
      if (is_empty_and_large(tables.blocks[index]))
        destroy_block(tables.blocks[index], Leftovers::freed_data);
    }
    store_relaxed(count_, 0);
  }

  os::Lock lock{os::Rank::empty_large_blocks};

 private:
  static bool is_empty_and_large(const Block& block) {
    return block.owner == &owner_for(index_of(block)) && block.free_slots == 1;
  }

  std::array<UnitIndex, 1024> blocks_{};
  size_t count_ = 0;
};

constinit EmptyBlocks empty_blocks;

}  // namespace

// Writing a page that is in memory costs far less than faulting it in again, and releasing one that
// is not costs nothing.
void zero_pages(Range pages) {
  constexpr size_t kLookFrom = 512 * kKiB;
  constexpr size_t kReleaseFrom = 256 * kMiB;
  const auto write = [](Range run) { std::memset(pointer_to(run.begin), 0, run.size()); };
  const auto release = [&](Range run) {
    if (!run.empty() && !os::release_pages(run)) write(run);
  };
  if (pages.size() < kLookFrom) return write(pages);
  if (pages.size() < kReleaseFrom) {
    os::for_each_resident_run(pages, [&](Range run) {
      release({std::exchange(pages.begin, run.end), run.begin});
      write(run);
    });
  }
  release(pages);
}

void* allocate_large(size_t size, size_t alignment, Kind kind, bool zeroed, size_t limit) {
  size = whole_pages(size);
  Span span;
  Range bytes;
  {
    const os::NoStop no_stop;
    Block* block = alignment <= kUnitSize ? empty_blocks.take(units_for(size), kind) : nullptr;
    if (block == nullptr) span = take_units(units_for(size), units_for(alignment), limit);
    if (block == nullptr && !span) return nullptr;
    Owner& owner = owner_for(block != nullptr ? index_of(*block) : span.first);
    const os::Guard guard(owner.lock);
    if (block == nullptr) {
      store_relaxed(tables.blocks[span.first].large_size, size);
      block = &create_block(span, owner, kind, kLargeClass);
      make_object(*block);
    }
    store_relaxed(block->large_size, std::max(size, block->large_size));
    block->large_use = size;
    count_change(owner, 0, block->large_size);
    // The address must exist, as a root, before the thread can be stopped again.
    bytes = slot_bytes(*block, 0, 1);
    __asm__ volatile("" : "+r"(bytes.begin) : : "memory");
  }
  if (span) {
    clean(span, bytes, kind, zeroed);
  } else if (zeroed || kind_traits[kind].cleared) {
    zero_pages(bytes);
  }
  return pointer_to(bytes.begin);
}

void free_large(const Object& object) {
  if (protection_was_changed())
    os::syscall(SYS_mprotect, object.begin, object.size, PROT_READ | PROT_WRITE);
  const os::NoStop no_stop;
  this_thread.last_freed = ~object.begin;
  Block& block = tables.blocks[object.block];
  {
    Owner& owner = owner_for(object.block);
    const os::Guard guard(owner.lock);
    if (block.owner != &owner) return;  // another thread freed it at the same time
    ensure_swept(block);
    store_relaxed(marks_of(object.block)->allocated, 0);
    block.free_slots = 1;
    count_change(owner, block.large_size, 0);
    if (!PinnedBlocks::active()) return destroy_block(block, Leftovers::freed_data);
  }
  empty_blocks.add(block);
  if (!PinnedBlocks::active()) empty_blocks.destroy_all();
}

void destroy_empty_large_blocks() { empty_blocks.destroy_all(); }

bool resize_large(const Object& object, size_t size, size_t limit) {
  size = whole_pages(size);
  Block& block = tables.blocks[object.block];
  if (size >= block.large_use && size <= object.size) {
    block.large_use = size;
    return true;
  }
  const Span old{object.block, block.units};
  const size_t units = units_for(size);
  const Span added{old.end(), excess(units, old.count)};
  {
    const os::NoStop no_stop;
    if (size < object.size && protection_was_changed()) return 2 * size > object.size;
    if (size < object.size && PinnedBlocks::active()) {
      if (2 * size <= object.size) return false;
      release_shrunk_pages(
          {object.begin + size, object.begin + std::exchange(block.large_use, size)}, size);
      return true;
    }
    if (added && !take_units_at(added, limit)) return false;
    Owner& owner = owner_for(object.block);
    const os::Guard guard(owner.lock);
    const Unit entry = tables.units[object.block];
    for (size_t unit = added.first; unit < added.end(); ++unit) store_unit(unit, entry);
    block.units = units;
    store_relaxed(block.large_size, size);
    block.large_use = size;
    count_change(owner, object.size, size);
    if (units < old.count) {
      const Span spare{old.first + units, old.count - units};
      for (size_t unit = spare.first; unit < spare.end(); ++unit) store_unit(unit, {});
      give_units(spare, Leftovers::freed_data);
    }
  }
  release_shrunk_pages(
      {object.begin + size, std::min(object.bytes().end, address_of_unit(old.first + units))},
      size);
  const Range grown{object.bytes().end, object.begin + size};
  if (kind_traits[object.kind].cleared && grown.overlaps(old.bytes()))
    zero_pages(grown.intersect(old.bytes()));
  if (added) clean(added, grown, object.kind, false);
  return true;
}

bool is_large(const Object& object) {
  return tables.blocks[object.block].size_class == kLargeClass;
}

void note_changed_protection() { protection_changed = true; }
bool protection_was_changed() { return protection_changed.load(std::memory_order_relaxed); }

}  // namespace msgc::heap
