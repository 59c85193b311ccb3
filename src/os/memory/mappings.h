// The process's memory map, from /proc.
#pragma once

#include <optional>
#include <string_view>

#include "base/base.h"

namespace msgc::os {

// What only /proc/thread-self/smaps says of a mapping.
struct MappingDetails {
  size_t private_bytes = 0;  // the process's own copies, in memory
  size_t swapped_bytes = 0;
  bool dont_fork = false;
  bool wiped_by_fork = false;
  bool serves_missing_pages = false;  // a userfaultfd is asked for pages that do not exist yet
  bool serves_minor_faults = false;   // or for those that exist, but are not mapped here
};

struct Mapping {
  Range range;
  int protection = 0;  // PROT_ bits
  bool shared = false;
  bool has_file = false;
  uint64_t offset = 0;  // in that file
  uint64_t inode = 0;
  std::string_view name;
  MappingDetails details;  // if they were asked for

  // Only this process can change what it holds, and only through its page tables.
  bool is_own_memory() const { return !shared && (!has_file || name == "/dev/zero"); }
};

// Returns 0, or an error number. The details cost a walk over every page table.
int for_each_mapping(bool with_details, FunctionRef<void(const Mapping&)> visit);

// The details, as they are now, of the mappings that overlap `range`, taken together.
std::optional<MappingDetails> details_of(Range range);

// Visits the runs of `mapping` where its file has data, on disk or not, as against holes. Returns
// false, having visited none, if the file cannot be found or opened.
bool for_each_stored_run(const Mapping& mapping, FunctionRef<void(Range)> visit);

}  // namespace msgc::os
