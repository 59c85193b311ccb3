// Reading memory that might fault.
#pragma once

#include <optional>

#include "os/file.h"
#include "roots/visitor.h"

namespace msgc::roots {

// Has the kernel copy memory out, and visits the copy. A page that cannot be read (past a file's
// end, unmapped, a guard) is passed over.
class MemoryReader : Pinned {
 public:
  explicit MemoryReader(Visitor& visitor) : visitor_(visitor) {}
  ~MemoryReader();

  // Returns false if the system offers no safe way to copy.
  bool visit(Range bytes, Origin origin);

  // Whether a page has been passed over since the last call.
  bool take_passed_over() { return std::exchange(passed_over_, false); }

 private:
  long copy(Address from, void* to, size_t size);
  long copy_through_pipe(Address from, void* to, size_t size);

  Visitor& visitor_;
  std::optional<os::File> memory_file_;
  std::array<int, 2> pipe_{-1, -1};
  bool passed_over_ = false;
};

// The program serves some page faults itself, with a userfaultfd.
void note_fault_handler();
bool has_fault_handler();

// A guard region empties private memory, but only hides what a file or shared memory holds.
void note_guard_outside_heap();
bool has_guard_outside_heap();

}  // namespace msgc::roots
