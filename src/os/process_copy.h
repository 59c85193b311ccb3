// A copy of the process, as fork makes one, which the program does not notice.
//
// It runs no fork handlers and holds none of the program's files, by a descriptor or by a mapping:
// those would stay locked, busy and mounted after the program had let go of them. Its end raises no
// signal, and wait does not report it unless it is asked for clones.
#pragma once

#include <array>
#include <span>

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

  // Call before start. Returns false if no copy should be made.
  bool prepare();

  // Runs `body` in the copy, on this stack, with the caller's signal mask. The program's threads
  // are stopped, and may resume once this returns. Returns false if the system refuses. Of shared
  // memory, the copy has only `shared`.
  bool start(Range shared, FunctionRef<void()> body);
  bool is_running();
  // Kills it if need be, and waits until it is gone.
  void end();

 private:
  bool unmap_files(std::span<const Range> kept) const;

  int process_ = 0;
  std::array<uint64_t, 12> needed_inodes_{};  // of the files whose code and data the copy uses
};

}  // namespace msgc::os
