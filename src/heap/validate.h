#pragma once

namespace msgc::heap {

// Checks every block, shelf and count against the bitmaps, and aborts if one is wrong. No other
// thread may be in a slow path.
void validate();

}  // namespace msgc::heap
