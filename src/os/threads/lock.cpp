#include "os/threads/lock.h"

#include <array>

namespace msgc::os {
namespace {

// A list's mutex has the rank of the locks on it, and comes just before them.
struct LockList {
  Mutex mutex;
  Lock* first = nullptr;
};

constinit std::array<LockList, static_cast<size_t>(Rank::metadata) + 1> lists{};
constinit thread_local unsigned held_ranks = 0;  // a bit for each, in the checked build

constexpr unsigned bit_of(Rank rank) { return 1U << static_cast<unsigned>(rank); }

}  // namespace

bool Lock::add_to_list(bool may_wait) {
  LockList& list = lists[static_cast<size_t>(rank_)];
  if (may_wait) {
    list.mutex.lock();
  } else if (!list.mutex.try_lock()) {
    return false;
  }
  if (!listed_) next_ = std::exchange(list.first, this);
  listed_ = true;
  list.mutex.unlock();
  return true;
}

void Lock::lock_all() {
  for (LockList& list : lists) {
    list.mutex.lock();
    for (Lock* lock = list.first; lock != nullptr; lock = lock->next_) lock->mutex_.lock();
  }
}

void Lock::unlock_all() {
  for (LockList& list : lists) {
    for (Lock* lock = list.first; lock != nullptr; lock = lock->next_) lock->mutex_.unlock();
    list.mutex.unlock();
  }
}

void Lock::check_in() const {
  MSGC_ASSERT(stop_deferral.depth != 0 || stop_deferral.exempt);
  MSGC_ASSERT(rank_ != Rank::none && held_ranks < bit_of(rank_));
  held_ranks |= bit_of(rank_);
}

void Lock::check_out() const { held_ranks &= ~bit_of(rank_); }

}  // namespace msgc::os
