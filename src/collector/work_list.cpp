#include "collector/work_list.h"

#include "os/clock.h"

namespace msgc::collector {

bool GreyQueue::put(std::span<const Grey> items) {
  const os::Guard guard(lock_);
  const size_t size = items_.size();
  if (!items_.reserve(size + items.size())) return false;
  std::copy(items.begin(), items.end(), items_.end());
  items_.truncate(size + items.size());
  size_.store(items_.size(), std::memory_order_relaxed);
  return true;
}

size_t GreyQueue::take(std::span<Grey> into) {
  if (empty()) return 0;
  const os::Guard guard(lock_);
  const size_t count = std::min(into.size(), (items_.size() + 1) / 2);
  std::copy(items_.end() - count, items_.end(), into.begin());
  items_.truncate(items_.size() - count);
  size_.store(items_.size(), std::memory_order_relaxed);
  return count;
}

void GreyQueue::clear() {
  const os::Guard guard(lock_);
  items_.release();
  size_ = 0;
}

size_t WorkList::take(size_t marker, std::span<Grey> into) {
  const size_t width = width_;
  for (size_t step = 0; step < width; ++step) {
    if (const size_t count = queues_[(marker + step) % width].take(into)) return count;
  }
  return 0;
}

bool WorkList::empty() const {
  return std::all_of(queues_.begin(), queues_.begin() + width_,
                     [](const GreyQueue& queue) { return queue.empty(); });
}

void WorkList::clear() {
  for (size_t marker = 0; marker < width_; ++marker) queues_[marker].clear();
}

void WorkList::widen_to(size_t markers) { width_ = std::max(width_.load(), markers); }

bool WorkList::await_work(FunctionRef<bool()> has_other_work) {
  constexpr unsigned kSpins = 1000;
  const uint32_t endings = endings_;
  if (--working_ == 0) {
    ++endings_;
    os::futex_wake(endings_);
  }
  for (unsigned tries = 0;; ++tries) {
    if (!empty() || has_other_work()) {
      ++working_;
      return true;
    }
    if (working_ == 0) return false;
    if (tries < kSpins) {
      os::spin_pause();
    } else {
      os::futex_wait(endings_, endings, 100 * os::kMicrosecond);
    }
  }
}

}  // namespace msgc::collector
