// The stacks and registers of known threads, as roots.
#pragma once

#include "collector/client.h"

namespace msgc::boehm {

roots::Skip scan_threads(const roots::StoppedWorld& world, collector::Tracer& tracer);

}  // namespace msgc::boehm
