// The stacks and registers of known threads, as roots.
#pragma once

#include "collector/client.h"

namespace msgc::boehm {

Skip scan_threads(const world::StoppedWorld& world, trace::Tracer& tracer);

}  // namespace msgc::boehm
