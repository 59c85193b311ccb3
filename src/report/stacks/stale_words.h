// A pointer left in a dead or never written part of a stack hides a leak.
#pragma once

#include "base/base.h"

namespace msgc::report {

// Calls `look` on a stack that is clear of such words below the program's own frames, as far as
// that can be done. For use as the process ends.
void without_stale_words(void (*look)());

}  // namespace msgc::report
