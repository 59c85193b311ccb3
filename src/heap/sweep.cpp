#include "heap/sweep.h"

#include <cstring>

#include "heap/block.h"
#include "os/diagnostics.h"
#include "os/memory/pages.h"
#include "os/threads/lock.h"

namespace msgc::heap {

namespace {

constinit SweepRules rules;
constinit std::atomic<bool> stopped_for_good{false};
// Of the blocks that were swept before the census reached them.
struct alignas(kCacheLine) EarlySweeps {
  os::Lock lock{os::Rank::sweep_counts};
  Census census;
};
constinit EarlySweeps early;

// Calls visit(word, live, reclaimed, kept) with the fate of the slots in each word.
MSGC_INLINE SlotCounts judge(const Block& block, auto&& visit) {
  const MarkWord* const marks = marks_of(index_of(block));
  const NoteWord* const notes = notes_of(index_of(block));
  const bool reclaims = rules.reclaims && !reclaiming_was_stopped();
  const bool by_notes = reclaims && rules.two_looks && block.unreachable_slots != 0;
  const uint64_t doomed = reclaims && !rules.two_looks ? ~uint64_t{0} : 0;
  const uint64_t immortal = kind_traits[block.kind].uncollectable ? ~uint64_t{0} : 0;
  SlotCounts counts;
  for (size_t word = 0, words = kLayouts[block.size_class].bitmap_words(); word < words; ++word) {
    const uint64_t live = marks[word].allocated & (marks[word].marked | immortal);
    const uint64_t dead = marks[word].allocated ^ live;
    const uint64_t reclaimed = dead & (!by_notes           ? doomed
                                       : rules.by_verdicts ? doomed_by_verdict(notes[word])
                                                           : notes[word].unreachable);
    counts.live += std::popcount(live);
    counts.reclaimed += std::popcount(reclaimed);
    counts.kept += std::popcount(dead ^ reclaimed);
    visit(word, live, reclaimed, dead ^ reclaimed);
  }
  return counts;
}

void add_to(Census& census, Block& block, const SlotCounts& counts) {
  const size_t size = slot_bytes(block, 0, 1).size();
  const bool pointer_free = kind_traits[block.kind].contents == Contents::pointer_free;
  (pointer_free ? census.pointer_free_bytes : census.scanned_bytes) += counts.live * size;
  census.reclaimed_bytes += counts.reclaimed * size;
  census.unreachable_bytes += counts.kept * size;
  block.counted_epoch = sweep_epoch();
}

void overwrite(const Block& block, size_t word, uint64_t slots) {
  constexpr int kPattern = 0xdb;
  constexpr size_t kReleaseFrom = 4 * kMiB;  // writing would bring in pages that were never used
  for_each_run_of_bits(slots, [&](size_t first, size_t count) {
    const Range bytes = slot_bytes(block, 64 * word + first, count);
    if (bytes.size() < kReleaseFrom || !os::release_pages(bytes)) {
      std::memset(pointer_to(bytes.begin), kPattern, bytes.size());
    }
  });
}

}  // namespace

void count_as_free(Block& block, size_t reclaimed_slots) {
  block.free_slots += reclaimed_slots;
  block.first_free_word = 0;
  note_new_free_slots(block);
  block.zeroed = false;
  block.holds_garbage = block.lost_slots = true;
}

void sweep(Block& block) {
  MSGC_ASSERT(block.owner.load()->lock.held() && !is_swept(block));
  MarkWord* const marks = marks_of(index_of(block));
  NoteWord* const notes = notes_of(index_of(block));
  const bool has_notes = block.unreachable_slots + block.watched_slots != 0;
  size_t unwatched = 0;
  const SlotCounts counts =
      judge(block, [&](size_t word, uint64_t live, uint64_t reclaimed, uint64_t kept) {
        if (rules.overwrites) [[unlikely]]
          overwrite(block, word, reclaimed);
        if (has_notes || kept != 0) {
          unwatched += std::popcount(notes[word].watched & reclaimed);
          store_relaxed(notes[word].watched, notes[word].watched & ~reclaimed);
          store_relaxed(notes[word].unreachable, kept);
          store_relaxed(notes[word].examined, notes[word].examined & kept);
          store_relaxed(notes[word].forsaken, notes[word].forsaken & kept);
        }
        store_relaxed(marks[word].allocated, live | kept);
        store_relaxed(marks[word].marked, 0);
      });
  block.watched_slots -= unwatched;
  block.unreachable_slots = counts.kept;
  block.lost_slots = false;
  if (counts.reclaimed != 0) count_as_free(block, counts.reclaimed);
  if (block.counted_epoch != sweep_epoch()) {
    const os::Guard guard(early.lock);
    add_to(early.census, block, counts);
  }
  block.swept_epoch.store(sweep_epoch(), std::memory_order_release);
  update_fast_free(block);
}

void start_sweep(SweepRules new_rules) {
  rules = new_rules;
  early.census = {};
  start_epoch();
}

SlotCounts count_unswept(Block& block, Census& census) {
  const SlotCounts counts = judge(block, [](size_t, uint64_t, uint64_t, uint64_t) {});
  add_to(census, block, counts);
  return counts;
}

Census count_of_early_sweeps() {
  const os::Guard guard(early.lock);
  return early.census;
}

bool sweep_overwrites() { return rules.overwrites; }

bool stop_reclaiming() { return !stopped_for_good.exchange(true); }
bool reclaiming_was_stopped() { return stopped_for_good.load(std::memory_order_relaxed); }

}  // namespace msgc::heap
