// The process's memory map, from /proc.
#pragma once

#include <optional>
#include <string_view>

#include "os/base.h"

namespace msgc::os {

struct Mapping {
  Range range;
  int protection = 0;  // PROT_ bits
  bool shared = false;
  bool has_file = false;
  uint64_t inode = 0;
  std::string_view name;
  // Known only when details were asked for.
  bool has_private_pages = false;  // its own copies, in memory
  bool has_swapped_pages = false;
};

// Returns 0, or an error number. The details cost a walk over every page table.
int for_each_mapping(bool with_details, FunctionRef<void(const Mapping&)> visit);

// The space that the mapped file takes on its disk, if the file can still be found.
std::optional<size_t> stored_bytes(const Mapping& mapping);

}  // namespace msgc::os
