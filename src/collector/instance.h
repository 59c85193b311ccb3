// The process's one collector. Only the faces include this; all below them is passed it.
#pragma once

#include "collector/collector.h"

namespace msgc {

MSGC_INTERNAL extern constinit collector::Collector the_collector;

namespace collector {

// Call from a constructor of the library: unlike starting the collector, it may allocate.
void install_fork_handlers();

}  // namespace collector
}  // namespace msgc
