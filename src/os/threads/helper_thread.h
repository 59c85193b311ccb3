// Threads that libc does not know of.
//
// They can start while the world is stopped, take none of the program's signals, and leave libc
// believing that a single-threaded program still is one. They have errno, and this library's
// thread-local variables, which start as zero. They may use nothing else of libc's that keeps state
// for a thread, and may not allocate from the heap. They never outlast the work that they were
// started for.
#pragma once

#include "os/threads/mutex.h"

namespace msgc::os {

// Lasts as long as the process. One thread at a time starts or joins any of them.
class HelperThread : Pinned {
 public:
  // A resident one is the exception: it stays, and the functions for all helpers pass it over.
  enum class Stay : uint8_t { brief, resident };
  explicit constexpr HelperThread(Stay stay) : stay_(stay) {}
  constexpr HelperThread() = default;

  // Returns false if the system refuses.
  bool start(void (*body)(void*), void* argument);
  // Waits until the body has returned, if it was started.
  void join();
  // Also waits until the kernel no longer counts the thread in the process.
  void join_fully();
  static void join_all_fully();

  bool running() const { return live_id_.load(std::memory_order_acquire) != 0; }
  static bool any_running();
  // These pass thread ids. The second includes threads that have ended lately.
  static void for_each_running(FunctionRef<void(int)> visit);
  static void for_each_started(FunctionRef<void(int)> visit);
  // In the child of a fork.
  static void forget_all();
  int id() const { return last_id_; }
  const Futex& live_id() const { return live_id_; }
  // For the child of a fork, in which the thread does not exist.
  void forget() { live_id_ = last_id_ = 0; }

 private:
  Futex live_id_{0};  // the kernel clears it at exit
  int last_id_ = 0;
  Stay stay_ = Stay::brief;
  void* stack_ = nullptr;
  void (*body_)(void*) = nullptr;
  void* argument_ = nullptr;
  HelperThread* next_ = nullptr;
};

// Gives the calling helper an empty table of descriptors, which the program cannot see. Only
// `kept` comes along, if that is one.
bool take_own_descriptors(int kept = -1);

// On the way there the kernel copies the first descriptors and closes the copies, and closing one
// of a message queue cancels the process's request for notice. This makes the above fail for good.
void forbid_own_descriptors();

// Runs `body` on such a helper and waits until it is gone: for reading /proc when the program has
// used up its descriptors. Does nothing if the system refuses. One thread at a time calls this.
void with_own_descriptors(FunctionRef<void()> body);

}  // namespace msgc::os
