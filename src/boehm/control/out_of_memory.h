#pragma once

#include "base/base.h"

namespace msgc::boehm {

// Warns, and returns what the client's handler does.
void* out_of_memory(size_t size);

}  // namespace msgc::boehm
