#pragma once

#include "base/base.h"

#include <string_view>

namespace msgc {

// Why a collection reclaimed nothing.
enum class Skip : uint8_t {
  none,
  thread_did_not_stop,
  no_proc,            // /proc is missing, or belongs to another namespace
  no_descriptors,     // there was none left to open /proc with
  unreadable_memory,  // a mapping that may hold pointers could not be read
  kernel_pointers,    // the kernel holds pointers that cannot be listed
  system_call_refused,
  out_of_memory,    // for the collector's own tables
  unknown_process,  // made by vfork or clone, not by fork
  unknown_libc,     // it hides pointers in a way that we do not know
  abandoned,        // the client asked to give up
};

// The reason as the statistics spell it.
std::string_view name_of(Skip reason);

// The reason that goes with a failure to read /proc; none for 0.
Skip skip_for_error(int error);

}  // namespace msgc
