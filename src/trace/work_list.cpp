#include "trace/work_list.h"

#include <algorithm>

#include "arch/cpu.h"
#include "os/clock.h"
#include "os/memory/metadata.h"

namespace msgc::trace {

struct GreyQueue::Segment {
  static constexpr size_t kCapacity = 256 * kKiB / sizeof(Grey) - 1;

  static void move(Segment*& from, Segment*& to) {
    Segment* const segment = std::exchange(from, from->below);
    segment->below = std::exchange(to, segment);
  }

  Segment* below;
  std::array<Grey, kCapacity> items;
};

bool GreyQueue::put(std::span<const Grey> items) {
  const os::Guard guard(lock_);
  while (!items.empty()) {
    const size_t size = size_.load(std::memory_order_relaxed);
    const size_t used = size % Segment::kCapacity;
    if (used == 0) {
      if (spare_ == nullptr) spare_ = static_cast<Segment*>(os::allocate_metadata(sizeof(Segment)));
      if (spare_ == nullptr) return false;
      Segment::move(spare_, top_);
    }
    const size_t count = std::min(items.size(), Segment::kCapacity - used);
    std::copy_n(items.begin(), count, &top_->items[used]);
    items = items.subspan(count);
    size_.store(size + count, std::memory_order_relaxed);
    largest_size_ = std::max(largest_size_, size + count);
  }
  return true;
}

void GreyQueue::put_word(Address word) {
  const Grey note{word, 0};
  put({&note, 1});
}

size_t GreyQueue::take(std::span<Grey> into) {
  if (empty()) return 0;
  const os::Guard guard(lock_);
  const size_t size = size_.load(std::memory_order_relaxed);
  if (size == 0) return 0;
  const size_t used = (size - 1) % Segment::kCapacity + 1;
  const size_t count = std::min({into.size(), (size + 1) / 2, used});
  std::copy_n(top_->items.data() + used - count, count, into.begin());
  if (count == used) Segment::move(top_, spare_);
  size_.store(size - count, std::memory_order_relaxed);
  return count;
}

void GreyQueue::clear() {
  const os::Guard guard(lock_);
  size_ = 0;
  while (top_ != nullptr) Segment::move(top_, spare_);
  Segment** link = &spare_;
  for (size_t kept = 0; kept <= largest_size_ && *link != nullptr; kept += Segment::kCapacity)
    link = &(*link)->below;
  while (*link != nullptr) os::free_metadata(std::exchange(*link, (*link)->below), sizeof(Segment));
  largest_size_ = 0;
}

size_t WorkList::take(size_t marker, std::span<Grey> into, FunctionRef<void(Address)> visit_freed) {
  constexpr size_t kMostAtOnce = 256;
  const std::span<Grey> few = into.first(std::min(into.size(), kMostAtOnce));
  const size_t width = width_;
  for (size_t step = 0; step < width; ++step) {
    if (const size_t count = queues_[(marker + step) % width].take(few)) return count;
  }
  return bitmap_.take(into, visit_freed);
}

bool WorkList::empty() const {
  return bitmap_.block_count() == 0 &&
         std::all_of(queues_.begin(), queues_.begin() + width_,
                     [](const GreyQueue& queue) { return queue.empty(); });
}

void WorkList::clear() {
  bitmap_.clear();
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
      arch::spin_pause();
    } else {
      os::futex_wait(endings_, endings, 100 * os::kMicrosecond);
    }
  }
}

}  // namespace msgc::trace
