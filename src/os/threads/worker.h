// The library's own threads, which libc does not know of. Each runs one task, and ends with it.
//
// They can start while the world is stopped, take none of the program's signals, and leave libc
// believing that a single-threaded program still is one. They have errno, and this library's
// thread-local variables, which start as zero. They may use nothing else of libc's that keeps state
// for a thread, and may not allocate from the heap. No stop of the world waits for them.
#pragma once

#include "os/threads/mutex.h"

namespace msgc::os {

// Lasts as long as the process. One thread at a time starts or cancels it.
class Worker : Pinned {
 public:
  using Task = void (*)(void*);
  // A resident worker stays even while the program is idle. Its owner ends it, and NoWorkers and
  // any_running pass it over.
  enum class Stay : uint8_t { brief, resident };
  // Which descriptors it has: those of the thread that starts it, or copies of them.
  enum class Table : uint8_t { shared, copied };

  constexpr Worker() = default;
  explicit constexpr Worker(Stay stay) : stay_(stay) {}

  // Gets its stack ahead of need. Returns false if there is no memory.
  bool reserve();
  // Waits for the last task first. Returns false if the system refuses, or during NoWorkers.
  bool start(Task task, void* argument, Table table = Table::shared);
  // These return once the task has, if there is one.
  void join();
  void cancel();
  // Also waits until the kernel no longer counts the thread in the process.
  void join_fully();

  bool running() const { return id() != 0; }
  int id() const { return static_cast<int>(live_id_.load(std::memory_order_acquire)); }

  // A task asks this often, and returns soon after it is true.
  bool cancelled() const { return cancelled_; }
  // A task reads wake_count(), looks for work, and passes the count to rest(). That returns at
  // once if wake() has been called in between.
  uint32_t wake_count() const { return wakes_; }
  void rest(uint32_t wake_count, uint64_t timeout) const;
  void wake();

  // Null unless the caller is a worker.
  static const Worker* current();
  static bool any_running(const Worker* except = nullptr);
  static bool is_worker(int thread);
  // Those that the kernel counts among the process's threads, which it does for a moment longer
  // than they run.
  static size_t count();
  // In the child of a fork, which has none of them.
  static void forget_all();

 private:
  friend class NoWorkers;

  static void for_each(auto&& visit);
  bool is_counted();

  Futex live_id_{0};  // the kernel clears it at exit
  std::atomic<int> last_id_{0};
  Futex wakes_{0};
  std::atomic<bool> cancelled_{false};
  Stay stay_ = Stay::brief;
  bool starts_private_ = false;
  void* stack_ = nullptr;
  Task task_ = nullptr;
  void* argument_ = nullptr;
  Worker* next_ = nullptr;
};

// Cancels every worker, waits until they are gone, and lets none start while this exists: for a
// fork, an exec, or a change of user or namespace. The caller holds the collector's lock.
class NoWorkers : Pinned {
 public:
  NoWorkers();
  ~NoWorkers();
  static bool active();
};

}  // namespace msgc::os
