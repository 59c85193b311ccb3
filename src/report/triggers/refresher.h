// Keeping the record fresh while the program allocates nothing: on a timer, for `msgc dump`, and
// when a signal is about to end the process. A thread of the library's own sees to all three.
#pragma once

#include "collector/collector.h"

namespace msgc::report {

// For a face that can end the thread when the process must be alone. Call it from a constructor.
// Without report= it does nothing.
void start_refresher(collector::Collector& collector);
// For a fork that runs no handlers: the thread holds no lock for the next moment. The caller does
// not hold the collector's lock.
void quieten_refresher();

// Has the thread take a last look, and then end the process by `signal`. Returns false if there is
// no thread. Safe in a signal handler.
bool refresh_and_die(int signal);

// The thread does not exist during this, so that the process can change its user or its namespaces.
// Make one before taking the collector's lock, which the thread may be waiting for.
class Interlude : Pinned {
 public:
  Interlude();
  ~Interlude();

 private:
  bool active_;
};

}  // namespace msgc::report
