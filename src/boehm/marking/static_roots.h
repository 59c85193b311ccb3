// Roots outside threads: the modules' writable data and added ranges, less excluded ranges.
#pragma once

#include "collector/client.h"

namespace msgc::boehm {

// The caller of these holds the collector's lock.

// Lists the modules' data, and calls `body` while no module can be added or removed.
void with_modules_listed(FunctionRef<void()> body);

// Call inside that. Fails if there was no memory for the list.
Skip scan_static_roots(roots::Visitor& visitor);

// This one takes the lock.
bool is_added_root(Address address);

}  // namespace msgc::boehm
