#include "sites/judge.h"

#include "heap/block.h"
#include "heap/census.h"
#include "heap/lookup.h"
#include "os/memory/pages.h"
#include "os/threads/no_stop.h"
#include "sites/checksum.h"
#include "sites/verdicts.h"
#include "trace/pointers/candidates.h"
#include "trace/pointers/noise.h"

namespace msgc::sites {
namespace {

// Deep enough for a hidden table or tree, if it has been taken for part of a leak.
constexpr unsigned kStepsFromWitnesses = 16;

// Reading a page that was never touched costs a fault. This may visit some bytes twice.
MSGC_INLINE void for_each_part_with_data(Range bytes, heap::Unit unit, auto&& visit) {
  if (unit.size_class != heap::kLargeClass || !os::for_each_data_run(bytes, visit)) visit(bytes);
}

MSGC_INLINE uint16_t checksum_of(Range object, heap::Unit unit) {
  if (unit.size_class != heap::kLargeClass) return fold_checksum(sum_words(object));
  uint64_t total = 0;
  const bool listed =
      os::for_each_data_run(object, [&](Range pages) { total += sum_pages(pages); });
  return fold_checksum(listed ? total : sum_pages(object));
}

MSGC_INLINE bool keeps_all(Standing standing) {
  return standing == Standing::innocent || standing == Standing::hiding;
}

}  // namespace

MSGC_INLINE void Judge::for_each_group(auto&& visit) {
  for (const heap::Unit unit : blocks_) for_each_group_in(unit, visit);
}

Judge::Result Judge::look(size_t live_bytes, std::optional<size_t> refused_size) {
  heap::finish_sweep();
  Result result;
  {
    // The program may free an object that it had hidden, but its block then stays.
    const heap::PinnedBlocks pinned;
    heap::for_each_block([&](const heap::Block& block) {
      if (block.unreachable_slots != 0)
        complete_ &= blocks_.push(heap::tables.units[heap::index_of(block)]);
    });
    if (!complete_ || !sites_.start()) return {};
    examine();
    revision_ = sites_.revision();
    Verdicts verdicts(sites_, clearance_, live_bytes);
    verdicts.apply_allowance();
    do {
      drop_holds();
      hold_innocent();
      hold_witnesses();
    } while (verdicts.apply_budget(held_bytes_) ||
             (refused_size && verdicts.apply_last_resort(held_bytes_, *refused_size)));
  }
  result.reclaimed_bytes = reclaim();
  result.held_bytes = held_bytes_;
  for (SiteId id = 1; Sites::is_untagged(id); ++id)
    result.untagged_bytes += sites_[id].losses.total();
  return result;
}

// Also stores the checksums for the next look.
MSGC_INLINE bool Judge::has_changed(const Group& group) {
  uint16_t* const checksums = heap::checksums_of(group.unit.block);
  if (checksums == nullptr) return complete_ = false;
  uint64_t changed = 0;
  for (uint64_t slots = group.slots; slots != 0; slots &= slots - 1) {
    const size_t slot = std::countr_zero(slots);
    const uint16_t checksum = checksum_of(group.bytes_of(slot, 1), group.unit);
    changed |= uint64_t{std::exchange(checksums[64 * group.word + slot], checksum) != checksum}
               << slot;
  }
  return (changed & load_relaxed(group.notes().examined)) != 0;
}

void Judge::examine() {
  for (size_t id = 1; id < sites_.end(); ++id)
    sites_[id].losses.own = sites_[id].losses.own_slots = 0;
  bool protected_any = false;
  for_each_group([&](const Group& group) {
    Site& site = sites_[group.site()];
    site.losses.own += group.asked_bytes(site);
    site.losses.own_slots += group.size_of(group.slots);
    const Standing standing = site.standing.load(std::memory_order_relaxed);
    if (standing != Standing::trusted && standing != Standing::hiding && has_changed(group))
      protected_any |= sites_.protect(group.site());
  });
  if (protected_any) forget_looks();
}

void Judge::drop_holds() {
  for (size_t id = 1; id < sites_.end(); ++id)
    sites_[id].losses.held = sites_[id].losses.witnesses = 0;
  unscanned_.clear();
  if (std::exchange(held_bytes_, 0) == 0) return;
  for (const heap::Unit unit : blocks_) {
    for (size_t word = 0; word < heap::kLayouts[unit.size_class].bitmap_words(); ++word)
      store_relaxed(heap::marks_of(unit.block)[word].marked, 0);
  }
}

// Holds the group's objects, and queues their children.
MSGC_INLINE void Judge::hold(const Group& group, auto&& on_held) {
  uint64_t& held = heap::marks_of(group.unit.block)[group.word].marked;
  const uint64_t fresh = group.slots & ~held;
  store_relaxed(held, held | fresh);
  held_bytes_ += group.size_of(fresh);
  if (group.unit.contents != heap::Contents::pointers) return;
  heap::for_each_run_of_bits(fresh, [&](size_t first, size_t count) {
    for_each_part_with_data(group.bytes_of(first, count), group.unit,
                            [&](Range part) { hold_children(part, on_held); });
  });
}

// `place` is 0 if the word is known to be a pointer.
MSGC_INLINE void Judge::hold_target(Address word, Address place, auto&& on_held) {
  const heap::Unit unit = heap::unit_at(word);
  if (unit.foreign && trace::is_stray(place, shape_)) strays_.add(word);
  if (unit.block == 0 || load_relaxed(heap::tables.blocks[unit.block].unreachable_slots) == 0)
    return;
  const heap::Object child = heap::slot_at(word, unit);
  uint64_t& held = heap::mark_word_of(child).marked;
  const uint64_t bit = heap::slot_bit(child.slot);
  if ((load_relaxed(heap::note_word_of(child).unreachable) & ~held & bit) == 0) return;
  if (place != 0 && word - child.begin >= trace::kNearStart && strays_.could_hit(child.size) &&
      !trace::has_telling_form(word, place))
    return;
  store_relaxed(held, held | bit);
  held_bytes_ += child.size;
  if (unit.contents == heap::Contents::pointers) complete_ &= unscanned_.push(child.begin);
  on_held(child);
}

MSGC_INLINE void Judge::hold_children(Range bytes, auto&& on_held) {
  trace::for_each_candidate<arch::BaselineFilter, true>(
      bytes, shape_, [&](Address word, Address place) { hold_target(word, place, on_held); });
}

MSGC_INLINE void Judge::hold_children_of(Address object, auto&& on_held) {
  const heap::Unit unit = heap::unit_at(object);
  for_each_part_with_data({object, object + heap::slot_size(unit)}, unit,
                          [&](Range part) { hold_children(part, on_held); });
}

void Judge::hold_innocent(const Group& group) {
  const SiteId id = group.site();
  Losses& losses = sites_[id].losses;
  // Should the site turn out to leak, these are the objects that stay.
  if (group.tag != kNoSite) {
    const bool is_witness = losses.witnesses + losses.held < kAllowance;
    if (is_witness != group.is_witness()) group.set_tags(is_witness ? id | kWitness : id);
    losses.witnesses += group.asked_bytes(sites_[id]);
  }
  const auto charge = [&](const heap::Object& child) {
    if (Sites::id_of(child) != id) losses.held += child.size;
  };
  hold(group, charge);
  while (!unscanned_.empty()) hold_children_of(unscanned_.pop(), charge);
}

void Judge::hold_innocent() {
  for_each_group([&](Group group) {
    const Site& site = sites_[group.site()];
    if (!keeps_all(site.standing.load(std::memory_order_relaxed))) return;
    // Where each object may hold much, the witnesses are chosen one by one.
    const Losses& losses = site.losses;
    const bool singly = losses.total_trend.high > 2 * losses.own_trend.high &&
                        losses.witnesses + losses.held < kAllowance;
    for (uint64_t rest = group.slots; rest != 0; rest ^= group.slots) {
      group.slots = singly ? rest & -rest : rest;
      hold_innocent(group);
    }
  });
  Site& stacks = sites_[Sites::kDeadStacks];
  const auto charge = [&](const heap::Object& child) { stacks.losses.held += child.size; };
  for (const Address word : dead_stack_words_) hold_target(word, 0, charge);
  while (stacks.standing == Standing::innocent && !unscanned_.empty())
    hold_children_of(unscanned_.pop(), charge);
}

void Judge::hold_witnesses() {
  const auto nothing = [](const heap::Object&) {};
  for_each_group([&](const Group& group) {
    Site& site = sites_[group.site()];
    if (site.standing.load(std::memory_order_relaxed) != Standing::leaking) return;
    if (group.tag != kNoSite) {
      if (!group.is_witness()) return;
      if (site.losses.witnesses >= site.losses.witness_quota) return group.set_tags(group.site());
      site.losses.witnesses += group.asked_bytes(site);
    }
    hold(group, nothing);
  });
  size_t next = 0;
  for (unsigned step = 1; step < kStepsFromWitnesses; ++step) {
    for (const size_t end = unscanned_.size(); next < end; ++next)
      hold_children_of(unscanned_[next], nothing);
  }
}

size_t Judge::reclaim() {
  size_t bytes = 0;
  const auto reclaim_in = [&](heap::Block& block) {
    heap::MarkWord* const marks = heap::marks_of(heap::index_of(block));
    heap::NoteWord* const notes = heap::notes_of(heap::index_of(block));
    const bool sure = complete_ && sites_.revision() == revision_;
    bytes += heap::reclaim_noted_slots(block, [&](size_t word) {
      heap::NoteWord& note = notes[word];
      const uint64_t held = std::exchange(marks[word].marked, 0);
      const uint64_t forsaken = sure ? note.unreachable & ~held : 0;
      const uint64_t doomed = forsaken & note.forsaken;
      // Observers learn of a watched object's end in a pause, so the next sweep reclaims it.
      store_relaxed(note.examined, complete_ ? note.unreachable & ~doomed : 0);
      store_relaxed(note.forsaken, forsaken);
      return doomed & ~note.watched;
    });
  };
  for (const heap::Unit unit : blocks_)
    heap::visit_in_passing(heap::tables.blocks[unit.block], reclaim_in);
  return bytes;
}

void forget_looks() {
  const os::NoStop no_stop;
  heap::for_each_block([](const heap::Block& block) {
    if (block.unreachable_slots == 0) return;
    heap::NoteWord* const notes = heap::notes_of(heap::index_of(block));
    for (size_t word = 0; word < heap::kLayouts[block.size_class].bitmap_words(); ++word)
      store_relaxed(notes[word].forsaken, 0);
  });
}

}  // namespace msgc::sites
