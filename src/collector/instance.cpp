#include "collector/instance.h"

#include <pthread.h>

namespace msgc {

constinit collector::Collector the_collector;

void collector::install_fork_handlers() {
  static constinit std::atomic<bool> installed{false};
  if (installed.exchange(true)) return;
  pthread_atfork([] { the_collector.before_fork(); }, [] { the_collector.after_fork(false); },
                 [] { the_collector.after_fork(true); });
}

}  // namespace msgc
