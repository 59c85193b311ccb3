#include "os/memory/page_survey.h"

#include <sys/mman.h>

#include <atomic>

#include "os/memory/array.h"
#include "os/memory/mappings.h"
#include "os/memory/zone.h"
#include "os/syscall.h"

namespace msgc::os {
namespace {

// gVisor fills memory in pieces of this size, and a huge page must not be split.
constexpr size_t kFinest = kHugePageSize;
constexpr size_t kPieces = 32;
constexpr int kLastRound = 7;
constexpr size_t kMaxUnexplained = kGiB;

constinit Array<Range> untouched;
constinit std::atomic<bool> surveyed = false;
constinit std::atomic<bool> may_split = true;

void advise(Range pages, int advice) { syscall(SYS_madvise, pages.begin, pages.size(), advice); }

void split(Range range) {
  const size_t step = align_up(range.size() / kPieces + 1, kFinest);
  for (Address begin = align_down(range.begin, kFinest); begin < range.end; begin += 2 * step) {
    advise(range.intersect({begin, begin + step}), MADV_DONTFORK);
  }
}

class Survey {
 public:
  explicit Survey(size_t split_from) : split_from_(split_from) {}

  bool run() {
    complete_ = doubtful_.push({0, UINTPTR_MAX});
    look(0);
    for (int round = 1; round <= kLastRound && !next_.empty(); ++round) {
      doubtful_.clear();
      for (const Range range : next_) complete_ &= doubtful_.push(range);
      next_.clear();
      std::ranges::for_each(doubtful_, split);
      look(round);
      for (const Range range : doubtful_) advise(range, MADV_DOFORK);
    }
    return complete_;
  }

 private:
  void look(int round) {
    const int error = for_each_mapping(true, [&](const Mapping& mapping) {
      if (mapping.shared) return;
      for (const Range* range = first_after(doubtful_, mapping.range.begin);
           range != doubtful_.end() && range->overlaps(mapping.range); ++range) {
        classify(range->intersect(mapping.range), mapping, round);
      }
    });
    complete_ &= error == 0;
  }

  // `part` is untouched, or mostly in use, or needs a closer look.
  void classify(Range part, const Mapping& mapping, int round) {
    const size_t used = mapping.details.private_bytes + mapping.details.swapped_bytes;
    const size_t unused = part.size() - std::min(used, part.size());
    if (used == 0) {
      complete_ &= untouched.push(part);
    } else if (part.size() >= split_from_ && unused > std::max(kFinest, used / 4)) {
      const bool advised_by_program = !may_split || (round == 0 && mapping.details.dont_fork);
      const bool goes_on = round != kLastRound && !advised_by_program;
      complete_ &= goes_on ? next_.push(part) : unused <= kMaxUnexplained;
    }
  }

  size_t split_from_;
  ScopedArray<Range> doubtful_;  // what this round looks at
  ScopedArray<Range> next_;
  bool complete_ = true;
};

}  // namespace

bool survey_pages(size_t split_from) {
  untouched.clear();
  const bool complete = Survey(split_from).run();
  std::ranges::sort(untouched, {}, &Range::begin);
  surveyed = true;
  return complete;
}

void forget_survey() { surveyed = false; }

bool for_each_surveyed_run(Range pages, FunctionRef<void(Range)> visit) {
  if (!surveyed) return false;
  for (const Range* gap = first_after(untouched, pages.begin);
       gap != untouched.end() && gap->overlaps(pages); ++gap) {
    if (pages.begin < gap->begin) visit({pages.begin, gap->begin});
    pages.begin = gap->end;
  }
  if (!pages.empty()) visit(pages);
  return true;
}

void forbid_splitting_mappings() { may_split = false; }

}  // namespace msgc::os
