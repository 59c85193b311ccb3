// The collector's lock, as clients take it.
#pragma once

namespace msgc::boehm {

// Waits, for a bounded time, until the threads that have just released the lock are back in the
// client's code. The caller holds the lock, and is about to stop the world.
void let_former_holders_return();

}  // namespace msgc::boehm
