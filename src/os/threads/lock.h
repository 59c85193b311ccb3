// The locks that guard what outlives a fork.
//
// Each is made with its rank, and joins the list of that rank when it is first taken. So `fork`
// takes every lock that a thread could be holding, in the right order, and no list is kept by hand.
#pragma once

#include "os/diagnostics.h"
#include "os/threads/lock_counts.h"
#include "os/threads/mutex.h"
#include "os/threads/no_stop.h"

namespace msgc::os {

// A thread takes locks in this order, and never two of one rank. The collector's lock comes first.
enum class Rank : uint8_t {
  none,  // of a lock that is never taken
  report_tables,
  sites,
  epoll_notes,
  thread_heap_list,
  thread_heap,
  empty_large_blocks,
  large_objects,
  size_class,
  sweep_counts,
  heap_extent,
  pool,
  descriptors,
  workers,
  metadata,
};

// A thread holds one only while it cannot be stopped, so the collector can take any of them while
// the world is stopped. Once it has been taken, a lock must never be destroyed.
class Lock : Pinned {
 public:
  constexpr Lock() = default;
  explicit constexpr Lock(Rank rank) : rank_(rank) {}

  void lock() {
    if constexpr (kChecked) check_in();
    if constexpr (kCountsLocks) count_lock(held());
    if (!is_listed()) [[unlikely]]
      add_to_list(/*may_wait=*/true);
    mutex_.lock();
  }
  // This never waits, so it may be called out of order.
  bool try_lock() { return (is_listed() || add_to_list(/*may_wait=*/false)) && mutex_.try_lock(); }
  void unlock() {
    if constexpr (kChecked) check_out();
    mutex_.unlock();
  }
  void unlock_and_give_way() {
    if constexpr (kChecked) check_out();
    mutex_.unlock_and_give_way();
  }
  bool held() const { return mutex_.held(); }

  // For fork. The caller holds the collector's lock.
  static void lock_all();
  static void unlock_all();

 private:
  bool is_listed() const { return listed_.load(std::memory_order_acquire); }
  bool add_to_list(bool may_wait);
  void check_in() const;
  void check_out() const;

  Mutex mutex_;
  Rank rank_ = Rank::none;
  std::atomic<bool> listed_{false};
  Lock* next_ = nullptr;
};

}  // namespace msgc::os
