// How often the heap's locks are taken, in a build that is made to measure that.
#pragma once

namespace msgc::os {

#ifdef MSGC_COUNT_LOCKS
inline constexpr bool kCountsLocks = true;
#else
inline constexpr bool kCountsLocks = false;
#endif

// The counts are printed at exit, as metrics for the benchmark driver.
void count_lock(bool must_wait);

}  // namespace msgc::os
