// Which pages of a mapped file, or of shared memory, may hold data.
//
// Such a page can hold a pointer without being in this process's page tables: after a fork, in
// swap, or on disk. Reading every page would settle it, but reading a hole of shared memory fills
// it, and reading a disk is slow. So a page is left out only where something proves it a hole, and
// the scan fails if too much would have to be brought into memory.
#pragma once

#include "os/memory/mappings.h"
#include "os/memory/page_map.h"

namespace msgc::roots {

// Memory with no disk behind it: a page that is neither in memory nor in swap was never written.
bool is_shared_memory(const os::Mapping& mapping);

// Whether the mapping's file, as against its private copies, may hold pointers of this process.
bool file_may_hold_pointers(const os::Mapping& mapping);

// Serves one scan of the roots. The world is stopped.
class FilePages : Pinned {
 public:
  explicit FilePages(const os::PageMap& page_map) : page_map_(page_map) {}

  // Visits runs in order of address, some perhaps twice, and says whether each is in memory.
  // Returns false if it may have left out a page with data.
  bool for_each_run(const os::Mapping& mapping, Range pages, FunctionRef<void(Range, bool)> visit);

 private:
  void for_each_piece(Range pages, FunctionRef<void(Range, bool)> visit) const;
  size_t absent_bytes(Range pages) const;
  bool may_bring_in(size_t bytes, bool from_disk);

  const os::PageMap& page_map_;
  size_t filled_ = 0;
  size_t read_from_disk_ = 0;
};

}  // namespace msgc::roots
