// What a module's name and imports say about the blocks that it allocates.
#pragma once

#include "os/module.h"

namespace msgc::sites {

enum class Role : uint8_t {
  ordinary,
  runtime,  // it allocates on behalf of its callers, as libc does in strdup
  linked,   // it links libmsgc, and so was written for a collector
  kept,     // it hides pointers, or the user has said so
};

Role role_of(const os::Module& module);

}  // namespace msgc::sites
