#include "boehm/runtime/tuning.h"
#include "heap/census.h"

#include <algorithm>

#include "base/text.h"
#include "boehm/runtime/heap_size.h"
#include "boehm/runtime/pacing.h"
#include "boehm/runtime/threads.h"
#include "collector/instance.h"
#include "os/diagnostics.h"
#include "os/limits/limits.h"
#include "os/options/option_values.h"

int GC_all_interior_pointers = 1;
int GC_dont_gc = 0;
int GC_parallel = 0;
msgc::boehm::Word GC_free_space_divisor = 3;

namespace msgc::boehm {

constinit size_t end_padding = 1;

namespace {

// Written under the collector's lock.
constinit bool tuning = false;            // the library has started
constinit bool followed_dont_gc = false;  // the variable, as it was last acted on

// Leaves `value` alone if the variable is not set, or is set wrongly.
template <typename T>
void read_variable(std::string_view name, T& value, auto parse) {
  const char* const text = os::environment_variable(name);
  if (text == nullptr) return;
  if (const auto parsed = parse(text)) {
    value = *parsed;
  } else {
    os::warn((Text() << "ignoring the bad value of " << name << ": " << text).view());
  }
}

void read_environment() {
  const auto markers = [](std::string_view text) {
    const std::optional<unsigned> count = os::parse_count(text, 1, UINT32_MAX);
    return count ? std::optional(std::min(*count, kMaxMarkers)) : count;
  };
  size_t initial_size = 0;
  size_t limit = 0;
  read_variable("GC_INITIAL_HEAP_SIZE", initial_size, os::parse_size);
  read_variable("GC_MAXIMUM_HEAP_SIZE", limit, os::parse_size);
  start_heap_size(initial_size, limit);
  if (preferences.markers == 0) read_variable("GC_NPROCS", preferences.markers, markers);
  read_variable("GC_MARKERS", preferences.markers, markers);
  read_variable("GC_FREE_SPACE_DIVISOR", GC_free_space_divisor,
                [](std::string_view text) { return os::parse_count(text, 1, UINT32_MAX); });
}

}  // namespace

bool may_be_incremental() {
  return GC_find_leak == 0 && os::options().concurrent != os::Concurrency::never &&
         !is_set("GC_DISABLE_INCREMENTAL");
}

void start_tuning() {
  tuning = true;
  read_environment();
  if (is_set("GC_ENABLE_INCREMENTAL")) {
    preferences.incremental = may_be_incremental();
  }
  follow_variables();
  apply_tuning();
}

void apply_tuning() {
  if (!tuning) return;
  policy::Settings& settings = the_collector.settings();
  collector::Exclusive::unblock_while_waiting(stop_signal);
  settings.planner = &planner();
  settings.max_heap = heap_limit();
  if (os::options().markers == 0) settings.markers = preferences.markers;
  if (os::options().concurrent == os::Concurrency::automatic) {
    settings.concurrent =
        preferences.incremental ? os::Concurrency::always : os::Concurrency::never;
  }
  the_collector.apply_settings();
}

void follow_variables() {
  const size_t padding = GC_all_interior_pointers != 0 ? 1 : 0;
  if (load_relaxed(end_padding) == padding &&
      load_relaxed(followed_dont_gc) == (load_relaxed(GC_dont_gc) != 0) &&
      load_relaxed(preferences.free_space_divisor) == load_relaxed(GC_free_space_divisor))
      [[likely]] {
    return;
  }
  const collector::Exclusive exclusive;
  if (!tuning) return;
  store_relaxed(end_padding, padding);
  if (const bool dont_gc = GC_dont_gc != 0; dont_gc != followed_dont_gc) {
    dont_gc ? the_collector.disable() : the_collector.enable();
    store_relaxed(followed_dont_gc, dont_gc);
  }
  if (preferences.free_space_divisor != GC_free_space_divisor)
    prefer(preferences.free_space_divisor, GC_free_space_divisor);
}

void review_heap_limit() {
  if (!has_many_empty_pages()) return;  // not worth a walk over the heap
  heap::finish_sweep();
  recount_empty_pages();
}

bool recount_empty_pages() {
  const collector::Exclusive exclusive;
  const size_t before = heap_limit();
  if (!count_empty_pages()) return false;
  apply_tuning();
  return heap_limit() > before;
}

void announce_markers() {
  if (load_relaxed(GC_parallel) != 0) return;
  const collector::Exclusive exclusive;
  static constinit unsigned cpus = 0;
  if (cpus == 0) cpus = os::usable_cpus();
  const unsigned markers = the_collector.settings().markers;
  GC_parallel = static_cast<int>(markers != 0 ? markers : cpus) - 1;
}

}  // namespace msgc::boehm
