// Reading memory that might fault.
#pragma once

#include <optional>

#include "os/file.h"
#include "roots/visitor.h"

namespace msgc::roots {

// Has the kernel copy memory out, and visits the copy. A page that the program itself could not
// read (past a file's end, unmapped, a guard) holds nothing, and is passed over.
class MemoryReader : Pinned {
 public:
  explicit MemoryReader(Visitor& visitor) : visitor_(visitor) {}

  // Returns false if the system offers no way to copy.
  bool visit(Range bytes, Origin origin);

 private:
  bool open_memory_file();
  long copy(Address from, void* to, size_t size);

  Visitor& visitor_;
  std::optional<os::File> memory_file_;
};

}  // namespace msgc::roots
