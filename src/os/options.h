// MSGC_OPTIONS.
#pragma once

#include "os/base.h"

namespace msgc::os {

enum class Concurrency : uint8_t { automatic, never, always };

struct Options {
  const char* stats = nullptr;  // a path
  const char* log = nullptr;    // a path, or "stderr"
  size_t stress = 0;            // collect after this many bytes; 0 is off
  size_t max_heap = 0;          // 0 is no cap
  unsigned growth = 0;          // percent of live data to allocate between collections; 0: default
  unsigned markers = 0;         // 0 follows the usable CPUs
  Concurrency concurrent = Concurrency::automatic;
  bool verify = false;                  // mark again with the world stopped, and compare
  bool keep_leaks = false;              // leaks=keep
  bool ignore_kernel_pointers = false;  // kernel_pointers=ignore
};

// Reads the environment. Called once, as the library starts, perhaps before libc has.
void load_options();

const Options& options();

}  // namespace msgc::os
