// What the client has asked for, turned into the collector's settings.
#pragma once

#include "boehm/runtime/preferences.h"
#include "collector/exclusive.h"
#include "os/environment.h"

namespace msgc::boehm {

// 1 while pointers just past an object's end count, or else 0. Slots are multiples of 16 bytes, so
// `size | end_padding` has room for one more byte, and cannot overflow.
MSGC_INTERNAL extern constinit size_t end_padding;

inline constexpr unsigned kMaxMarkers = 64;

inline bool is_set(std::string_view variable) {
  return os::environment_variable(variable) != nullptr;
}

// Reads the environment. The caller holds the collector's lock.
void start_tuning();

// Passes on a change in what the client has asked for. The caller holds the lock.
void apply_tuning();

// Changes one of the preferences.
template <typename T>
void prefer(T& field, std::type_identity_t<T> value) {
  const collector::Exclusive exclusive;
  store_relaxed(field, value);
  apply_tuning();
}

// Takes notice of writes to the exported variables. Call it before anything that may collect.
void follow_variables();

// Call after each collection, which may have freed blocks whose empty pages were counted.
void review_heap_limit();
// Call after an allocation has failed. Returns whether a new count has made room.
bool recount_empty_pages();

bool may_be_incremental();

// Sets GC_parallel. The markers themselves exist only during a collection.
void announce_markers();

}  // namespace msgc::boehm
