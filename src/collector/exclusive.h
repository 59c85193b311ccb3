#pragma once

#include "base/base.h"

namespace msgc::collector {

// The collector's lock. While a thread holds it, no other stops the world, starts a cycle or ends
// one. It is recursive, and allocation under it never collects. Never take it inside NoStop.
class Exclusive : Pinned {
 public:
  Exclusive() { lock(); }
  ~Exclusive() { unlock(); }

  static void lock();
  // Fails if the caller holds it too.
  static bool try_lock();
  static void unlock();
  static bool held_by_caller();

  // For a face whose stop signal the program can block. The holder may be waiting for a thread to
  // stop while that waits for the lock, and programs block every signal around fork.
  static void unblock_while_waiting(int signal);
};

}  // namespace msgc::collector
