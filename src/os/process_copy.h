// A copy of the process, as fork makes one, which the program does not notice.
//
// It runs no fork handlers and holds no descriptor. Its end raises no signal, and wait does not
// report it unless it is asked for clones.
#pragma once

#include "base/base.h"

namespace msgc::os {

// Zeroed memory that a copy shares with its maker.
class SharedMemory : Pinned {
 public:
  explicit SharedMemory(size_t size);
  ~SharedMemory();
  // Empty if the system refused.
  Range bytes() const { return bytes_; }

 private:
  Range bytes_;
};

class ProcessCopy : Pinned {
 public:
  ~ProcessCopy() { end(); }

  // Whether a debugger or the like would take the copy for a thread.
  static bool would_confuse_tracer();

  // Runs `body` in the copy, on this stack, with the caller's signal mask. The program's threads
  // are stopped, and may resume once this returns. Returns false if the system refuses.
  bool start(FunctionRef<void()> body);
  bool is_running();
  // Kills it if need be, and waits until it is gone.
  void end();

 private:
  int process_ = 0;
};

}  // namespace msgc::os
