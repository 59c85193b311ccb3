// When check= collects: at each of the first allocations, then ever more rarely by count, and in
// between for up to a third of the time.
#pragma once

#include "report/samples/accounts.h"
#include "report/support/budget.h"

namespace msgc::report {

class CheckSchedule {
 public:
  // Calls `collect` if it is time.
  void note_allocation(size_t size, const auto& collect) {
    bytes_.fetch_add(size, std::memory_order_relaxed);
    const uint64_t count = objects_.fetch_add(1, std::memory_order_relaxed) + 1;
    const bool due = count >= next_due_.load(std::memory_order_relaxed);
    if (!due && (count % 64 != 0 || !budget_.allows())) return;
    if (due) next_due_ = count + count / 16 + 1;
    budget_.spend(collect);
  }

  Tally allocated() const { return {static_cast<double>(bytes_), static_cast<double>(objects_)}; }

  void restart() { bytes_ = objects_ = 0; }

 private:
  std::atomic<uint64_t> bytes_{0};
  std::atomic<uint64_t> objects_{0};
  std::atomic<uint64_t> next_due_{0};
  Budget budget_{3, 0};
};

}  // namespace msgc::report
