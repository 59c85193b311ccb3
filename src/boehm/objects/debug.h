// Debug objects, which have guard bytes and a known origin, and the leak-finding mode.
#pragma once

#include "boehm/abi.h"
#include "collector/client.h"

namespace msgc::boehm {

// Returns the client's part, which follows the header.
void* allocate_for_debugging(size_t size, heap::Kind kind, const char* file, int line);
void forget_debug_object(const heap::Object& object);

// The steps of a collection: one with the world stopped, one after.
void check_debug_objects(const collector::CycleInfo& cycle);
void report_debug_findings();

}  // namespace msgc::boehm
