// Last words: what is written as the process ends.
#pragma once

#include "collector/collector.h"

namespace msgc::report {

// Calls `last_words` once in each process that ends by itself: after the last destructor, or at
// quick_exit or _exit. The child of a vfork does not count. Call it from start_client.
void at_process_end(collector::Collector& collector, void (*last_words)());
bool has_last_words();

// Whether the last words are being spoken, or have been.
bool process_is_ending();

// For a wrapper of _exit.
void end_process();

// Ends the process as the signal's default action does.
void die_by(int signal);

}  // namespace msgc::report
