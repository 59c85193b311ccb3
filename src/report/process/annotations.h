// What a program that was written for LeakSanitizer says about its own leaks.
#pragma once

#include <string_view>

#include "collector/observers.h"

namespace msgc::report {

// Calls the program's __lsan_default_suppressions, if it has one, and keeps the text.
void load_default_suppressions();
std::string_view default_suppressions();

// Under report=, the object that `pointer` is in becomes a root until it is freed.
void ignore_object(const void* pointer);
// While this is above 0, so does each sampled object that the thread allocates.
MSGC_INTERNAL extern constinit thread_local int ignoring_depth;

void mark_ignored_objects(trace::Tracer& tracer);
void stop_ignoring(const heap::Object& object);

}  // namespace msgc::report
