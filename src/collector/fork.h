// Which process the collector is in. collector.h has what the faces call around fork.
#pragma once

namespace msgc::collector {

// As in_known_process, but takes over the child of a fork that ran no handlers, if that is safe.
bool know_or_adopt_process();

}  // namespace msgc::collector
