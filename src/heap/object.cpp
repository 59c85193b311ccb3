#include "heap/object.h"

#include "heap/bins.h"
#include "heap/block.h"
#include "heap/sweep.h"
#include "heap/thread_heap.h"
#include "os/threads/no_stop.h"

namespace msgc::heap {
namespace {

// Sets or clears one of a swept block's notes, and returns what it was.
bool exchange_note(Block& block, uint64_t& word, uint16_t& count, const Object& object,
                   bool value) {
  const bool old = (word & slot_bit(object.slot)) != 0;
  if (old == value) return old;
  store_relaxed(word, word ^ slot_bit(object.slot));
  store_relaxed(count, value ? count + 1 : count - 1);
  update_fast_free(block);
  return old;
}

bool exchange_watched(const Object& object, bool value) {
  Block& block = tables.blocks[object.block];
  const os::NoStop no_stop;
  OwnerLock lock;
  return lock.acquire(block) &&
         exchange_note(block, note_word_of(object).watched, block.watched_slots, object, value);
}

uint64_t returned_small_bytes() {
  uint64_t bytes = 0;
  for (const Owner& owner : shared_owners) bytes += load_relaxed(owner.returned_bytes);
  for_each_heap([&](const ThreadHeap& heap) { bytes += load_relaxed(heap.returned_bytes); });
  return bytes;
}

size_t all_cached_bytes() {
  size_t bytes = 0;
  for_each_heap([&](ThreadHeap& heap) { bytes += cached_bytes(heap); });
  return bytes;
}

}  // namespace

bool contains(Address address) {
  return address - tables.base < mapped_units() * kUnitSize && !unit_at(address).foreign;
}

Object find_object(Address address) {
  const Unit unit = unit_at(address);
  if (unit.block == 0) return {};
  const Object slot = slot_at(address, unit);
  return is_allocated(slot) && slot.bytes().contains(address) ? slot : Object{};
}

size_t rounded_size(size_t size, size_t alignment) {
  if (size > os::kMaxHeapSize || alignment > os::kMaxHeapSize) return 0;
  const SizeClass size_class = class_for(size, alignment);
  return size_class != kLargeClass ? kLayouts[size_class].size
                                   : align_up(std::max<size_t>(size, 1), os::page_size());
}

bool is_marked(const Object& object) {
  return (load_relaxed(mark_word_of(object).marked) & slot_bit(object.slot)) != 0;
}

bool set_mark(const Object& object) {
  const uint64_t bit = slot_bit(object.slot);
  return (__atomic_fetch_or(&mark_word_of(object).marked, bit, __ATOMIC_RELAXED) & bit) == 0;
}

void clear_mark(const Object& object) {
  __atomic_fetch_and(&mark_word_of(object).marked, ~slot_bit(object.slot), __ATOMIC_RELAXED);
}

bool was_unreachable(const Object& object) {
  return load_relaxed(tables.blocks[object.block].unreachable_slots) != 0 &&
         (load_relaxed(note_word_of(object).unreachable) & slot_bit(object.slot)) != 0;
}

void watch(const Object& object) { exchange_watched(object, true); }
bool unwatch(const Object& object) { return exchange_watched(object, false); }

bool take_unreachable_note(const Object& object, FunctionRef<void()> before_sweep) {
  Block& block = tables.blocks[object.block];
  const os::NoStop no_stop;
  OwnerLock lock;
  if (!lock.acquire(block)) return false;
  const bool unreachable = is_swept(block)
                               ? was_unreachable(object)
                               : !is_marked(object) && !kind_traits[object.kind].uncollectable;
  if (unreachable) {
    NoteWord& notes = note_word_of(object);
    store_relaxed(notes.examined, notes.examined & ~slot_bit(object.slot));
    store_relaxed(notes.forsaken, notes.forsaken & ~slot_bit(object.slot));
    before_sweep();
  }
  ensure_swept(block);
  if (unreachable)
    exchange_note(block, note_word_of(object).unreachable, block.unreachable_slots, object, false);
  return unreachable;
}

size_t mark_cached_slots() {
  size_t bytes = 0;
  for_each_heap([&](ThreadHeap& heap) {
    for_each_bin(heap, [&](const Bin& bin, Kind, SizeClass) {
      // A thread that was not stopped may be moving its bin. That memory stays mapped.
      void* const* const bottom = load_relaxed(bin.bottom);
      const size_t count = load_relaxed(bin.top) - bottom;
      if (bottom == nullptr || count > kMaxBinSlots) return;
      for (const void* const entry : std::span(bottom, count)) {
        const Object slot = find_object(address_of(entry));
        if (slot && set_mark(slot)) bytes += slot.size;
      }
    });
  });
  return bytes;
}

void for_each_object(FunctionRef<void(const Object&)> visit) {
  for_each_block_entry([&](Unit unit) { for_each_object_in(unit, visit); });
}

size_t allocated_bytes() {
  size_t bytes = 0;
  for_each_block_entry([&](Unit unit) {
    const size_t slots = kLayouts[unit.size_class].slots;
    const size_t free_slots = load_relaxed(tables.blocks[unit.block].free_slots);
    bytes += excess(slots, free_slots) * slot_size(unit);
  });
  return excess(bytes, all_cached_bytes());
}

uint64_t total_allocated_bytes() {
  uint64_t bytes = 0;
  for (const Owner& owner : large_owners) bytes += load_relaxed(owner.allocated_bytes);
  for_each_heap([&](const ThreadHeap& heap) { bytes += load_relaxed(heap.allocated_bytes); });
  return bytes;
}

uint64_t handed_out_bytes() {
  uint64_t back = returned_small_bytes();
  for (const Owner& owner : large_owners) back += load_relaxed(owner.returned_bytes);
  return total_allocated_bytes() - back;
}

uint64_t net_allocated_bytes() {
  const uint64_t bytes = total_allocated_bytes();
  return excess(bytes, all_cached_bytes() + returned_small_bytes());
}

size_t unoccupied_bytes() {
  size_t bytes = 0;
  for_each_block_entry([&](Unit unit) {
    Address occupied_end = address_of_unit(unit.block);
    const Address end = address_of_unit(unit.block + load_relaxed(tables.blocks[unit.block].units));
    const auto skip_to = [&](Address next) { bytes += excess(next, occupied_end); };
    for_each_object_in(unit, [&](const Object& object) {
      skip_to(align_down(object.begin, os::page_size()));
      occupied_end = align_up(object.bytes().end, os::page_size());
    });
    skip_to(end);
  });
  return bytes;
}

}  // namespace msgc::heap
