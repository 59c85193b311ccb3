// Changes to the whole process, which the collector has to keep out of the way of.
#pragma once

namespace msgc::api {

// Whether the caller may take the collector's lock. The child of a vfork shares its parent's, and
// would never release it. A signal handler may have interrupted the allocator, and then no stop can
// succeed until it returns.
bool may_lock();

// For a fork that runs no handlers. Its child must not inherit the work of a worker.
void before_raw_fork();

}  // namespace msgc::api
