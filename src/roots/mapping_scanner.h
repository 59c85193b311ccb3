// Scanning one of the program's mappings: only the pages that may hold pointers, and never with a
// fault.
#pragma once

#include "os/mappings.h"
#include "os/page_map.h"
#include "roots/memory_reader.h"

namespace msgc::roots {

// The world is stopped, so the program never sees protections that are changed for a moment.
class MappingScanner : Pinned {
 public:
  explicit MappingScanner(Visitor& visitor);

  // Whether scan needs the details of each mapping.
  bool needs_details() const { return !can_scan_ || swap_in_use_; }

  // Scans `part` of `mapping`. Returns false if it may have missed a pointer.
  bool scan(const os::Mapping& mapping, Range part, const Origin& origin);

  // For memory of unknown sort, which need not be mapped.
  bool scan_carefully(Range bytes, const Origin& origin) { return reader_.visit(bytes, origin); }

 private:
  using RunVisitor = FunctionRef<void(Range run, bool safe_to_touch)>;
  bool for_each_private_run(const os::Mapping& mapping, Range pages, RunVisitor visit);
  static bool for_each_shared_run(const os::Mapping& mapping, Range pages, RunVisitor visit);

  Visitor& visitor_;
  MemoryReader reader_;
  os::PageMap page_map_;
  bool can_scan_;
  bool swap_in_use_;
};

// Returns the system call's result.
long set_protection(Range pages, int protection);

}  // namespace msgc::roots
