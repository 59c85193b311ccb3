// The program and the libraries that stacks have passed through. An entry outlives its module, so
// that the frames of an unloaded plugin can still be named.
#pragma once

#include <string_view>

#include "report/support/store.h"
#include "sites/roles.h"

namespace msgc::report {

struct KnownModule {
  uint32_t index;
  bool permanent;  // it cannot be unloaded
  bool is_ours;    // this library
  bool is_libc;
  sites::Role role;
  Address bias;           // what the loader added to the file's addresses
  Range image;            // where it is, or was, in memory
  std::string_view name;  // what keep= patterns are matched with
  std::string_view path;
  std::span<const uint8_t> build_id;
  Range text;  // the executable segment, by the file's addresses
  size_t text_offset;

  // How to know it again.
  const void* unwind_tables;
  const char* loader_name;
  const uint8_t* mapped_build_id;

  // Whether `found` is this module, and not another that has taken its place.
  bool is(const dl_find_object& found) const;
};

// Null if memory has run out. The caller holds the StoreGuard.
const KnownModule* module_for(const dl_find_object& found);

const StableList<KnownModule>& known_modules();

}  // namespace msgc::report
