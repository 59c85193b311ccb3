#include "heap/scavenge.h"

#include "heap/census.h"
#include "heap/shelf.h"
#include "heap/sweep.h"
#include "os/memory/pages.h"

namespace msgc::heap {
namespace {

// Values of Block::quiet_passes, which any use of the block sets to 0.
constexpr uint8_t kQuiet = 1;
constexpr uint8_t kScavenged = 2;

bool release_free_pages(Block& block) {
  const ClassLayout layout = kLayouts[block.size_class];
  const MarkWord* const marks = marks_of(index_of(block));
  const Range slots = slot_bytes(block, 0, layout.slots);
  const Address end = address_of_unit(index_of(block) + block.units);
  bool released = false;
  const auto release = [&](Range run) {
    const Range pages{align_up(run.begin, os::page_size()),
                      run.end >= slots.end ? end : align_down(run.end, os::page_size())};
    if (!pages.empty()) released |= os::release_pages(pages);
  };
  {
    os::RunJoiner free_runs(release);
    for (size_t word = 0; word < layout.bitmap_words(); ++word) {
      for_each_run_of_bits(~marks[word].allocated, [&](size_t first, size_t count) {
        free_runs.add(slot_bytes(block, 64 * word + first, count));
      });
    }
  }
  block.quiet_passes = kScavenged;
  return released;
}

size_t free_bytes(const Block& block) {
  return block.quiet_passes == kScavenged
             ? 0
             : size_t{block.free_slots} * kLayouts[block.size_class].size;
}

// Less than this is not worth splitting a huge page for.
bool is_sparse(const Block& block) { return 2 * free_bytes(block) >= block.units * kUnitSize; }

}  // namespace

bool scavenge_now(Scavenged which) {
  // A sweep frees slots, and so adds to the untrimmed blocks.
  static constinit uint32_t finished_epoch = 0;
  if (const uint32_t epoch = sweep_epoch(); std::exchange(finished_epoch, epoch) != epoch)
    finish_sweep();
  bool released = false;
  const size_t end = covered_bytes() / kUnitSize;
  for (size_t unit = 0; (unit = untrimmed_blocks.next(unit, end, true)) != end; ++unit) {
    untrimmed_blocks.erase_atomically(unit);
    visit_in_passing(tables.blocks[unit], [&](Block& block) {
      ensure_swept(block);
      if (which == Scavenged::sparse_blocks && !is_sparse(block))
        return untrimmed_blocks.insert_atomically(unit);
      block.is_untrimmed = false;
      if (free_bytes(block) >= os::page_size()) released |= release_free_pages(block);
    });
  }
  return released;
}

bool scavenge_quiet_blocks(FunctionRef<bool()> interrupted) {
  constexpr size_t kLookAhead = 10;  // calls
  // An unswept block's place says how empty it will be.
  std::array<size_t, kClassCount> sparse_blocks{};
  const auto is_candidate = [&](const Block& block) {
    return is_swept(block) ? is_sparse(block)
                           : block.place >= kFullnessLevels / 2 && block.place < Block::kCurrent;
  };
  for_each_block(
      [&](const Block& block) { sparse_blocks[block.size_class] += is_candidate(block) ? 1 : 0; });
  bool busy = false;
  for (size_t size_class = 0; size_class < kClassCount; ++size_class) {
    size_t& count = sparse_blocks[size_class];
    busy |= count > 1;
    count -= std::min(count, kLookAhead * take_demand(size_class) + 1);
  }

  for_each_block([&](Block& block) {
    if (sparse_blocks[block.size_class] == 0 || !is_candidate(block) || interrupted()) return;
    --sparse_blocks[block.size_class];
    ensure_swept(block);
    if (std::exchange(block.quiet_passes, kQuiet) == kQuiet) release_free_pages(block);
  });
  return busy;
}

}  // namespace msgc::heap
