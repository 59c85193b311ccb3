// Pages of the heap that the program has protected, or mapped something over.
#pragma once

#include "os/memory/mappings.h"
#include "roots/visitor.h"

namespace msgc::roots {

// `part` is where `mapping` overlaps the heap. If it is not ordinary memory, this keeps the objects
// there alive, since they could not be used again, and makes them readable for the marker.
Skip expose_heap_pages(const os::Mapping& mapping, Range part, Visitor& visitor);

// Undoes that, before the world resumes.
void restore_heap_protection();

}  // namespace msgc::roots
