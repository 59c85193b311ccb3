// The process's memory map, from /proc.
#pragma once

#include <string_view>

#include "os/base.h"

namespace msgc::os {

struct Mapping {
  Range range;
  int protection = 0;  // PROT_ bits
  bool shared = false;
  bool has_file = false;
  std::string_view name;
  // Known only when details were asked for.
  bool has_private_pages = false;  // its own copies, in memory
  bool has_swapped_pages = false;
};

// Returns 0, or an error number. The details cost a walk over every page table.
int for_each_mapping(bool with_details, FunctionRef<void(const Mapping&)> visit);

}  // namespace msgc::os
