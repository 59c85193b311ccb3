// Where the thread-local variables of the modules that were loaded at the start lie.
#pragma once

#include <span>

#include "base/base.h"

namespace msgc::report {

struct TlsArea {
  Address bias;  // of its module
  bool is_ours;
  size_t depth;  // how far below each thread's pointer it starts
  size_t size;
  std::span<const char> image;  // the first bytes of each copy; the rest are zero
};

// Takes the loader's lock. Returns whether this library's area was found.
bool find_static_tls();

std::span<const TlsArea> static_tls();

// A worker starts with this library's variables all zero. This gives them their first
// values.
void initialize_own_tls();

}  // namespace msgc::report
