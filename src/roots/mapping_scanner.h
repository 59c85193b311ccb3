// Scanning one of the program's mappings: only the pages that may hold pointers, and never with a
// fault.
#pragma once

#include "roots/file_pages.h"
#include "roots/memory_reader.h"

namespace msgc::roots {

// Reading such memory can have effects.
bool is_device_or_kernel(const os::Mapping& mapping);

// The world is stopped, so the program never sees protections that are changed for a moment. Call
// os::forget_survey before it resumes.
class MappingScanner : Pinned {
 public:
  explicit MappingScanner(Visitor& visitor);

  // Scans `part` of `mapping`. Returns false if it may have missed a pointer.
  bool scan(const os::Mapping& mapping, Range part, const Origin& origin);

  size_t bytes_read() const { return bytes_read_; }
  // A large piece of memory has been left for somebody else to scan.
  void pass_over() { private_runs_.pass_over(); }

  // For memory of unknown sort, which need not be mapped.
  bool scan_carefully(Range bytes, const Origin& origin) { return reader_.visit(bytes, origin); }

 private:
  using RunVisitor = FunctionRef<void(Range run, bool safe_to_touch)>;
  bool for_each_private_run(const os::Mapping& mapping, Range pages, RunVisitor visit);
  bool for_each_file_run(const os::Mapping& mapping, Range pages, RunVisitor visit);

  Visitor& visitor_;
  MemoryReader reader_;
  os::PageMap page_map_;
  os::PrivateRuns private_runs_{page_map_};
  FilePages file_pages_{page_map_};
  const bool has_page_map_ = page_map_.ok();
  const bool can_scan_ = page_map_.can_scan();
  size_t bytes_read_ = 0;
  bool surveyed_ = false;
  bool may_read_blindly_ = false;  // what the survey leaves is known to be mostly in use
};

}  // namespace msgc::roots
