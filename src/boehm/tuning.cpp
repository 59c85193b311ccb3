#include "boehm/tuning.h"

#include <algorithm>

#include "base/text.h"
#include "boehm/heap_size.h"
#include "boehm/pacing.h"
#include "boehm/start.h"
#include "collector/collector.h"
#include "os/diagnostics.h"
#include "os/environment.h"
#include "os/limits/limits.h"
#include "os/options/option_values.h"

int GC_all_interior_pointers = 1;
int GC_dont_gc = 0;
int GC_parallel = 0;
msgc::boehm::Word GC_free_space_divisor = 3;

namespace msgc::boehm {

constinit size_t end_padding = 1;

namespace {

constexpr unsigned kMaxMarkers = 64;

// Guarded by the collector's lock. What the user has set in MSGC_OPTIONS wins over these.
constinit unsigned wanted_markers = 0;
constinit bool incremental = false;
constinit bool tuning = false;  // the library has started

// The variables as they were last acted on.
constinit bool followed_dont_gc = false;
constinit Word followed_divisor = 0;

template <typename T>
void wish(T& field, std::type_identity_t<T> value) {
  const collector::Exclusive exclusive;
  store_relaxed(field, value);
  apply_tuning();
}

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
  if (wanted_markers == 0) read_variable("GC_NPROCS", wanted_markers, markers);
  read_variable("GC_MARKERS", wanted_markers, markers);
  read_variable("GC_FREE_SPACE_DIVISOR", GC_free_space_divisor,
                [](std::string_view text) { return os::parse_count(text, 1, UINT32_MAX); });
}

bool may_be_incremental() {
  return GC_find_leak == 0 && os::options().concurrent != os::Concurrency::never &&
         os::environment_variable("GC_DISABLE_INCREMENTAL") == nullptr;
}

}  // namespace

void start_tuning() {
  tuning = true;
  read_environment();
  if (os::environment_variable("GC_ENABLE_INCREMENTAL") != nullptr) {
    incremental = may_be_incremental();
  }
  follow_variables();
  apply_tuning();
}

void apply_tuning() {
  if (!tuning) return;
  collector::Settings& settings = collector::settings();
  store_relaxed(settings.blockable_stop_signal, stop_signal());
  settings.planner = &planner();
  settings.max_heap = heap_limit();
  if (os::options().markers == 0) settings.markers = wanted_markers;
  if (os::options().concurrent == os::Concurrency::automatic) {
    settings.concurrent = incremental ? os::Concurrency::always : os::Concurrency::never;
  }
  collector::apply_settings();
}

void follow_variables() {
  const size_t padding = GC_all_interior_pointers != 0 ? 1 : 0;
  if (load_relaxed(end_padding) == padding &&
      load_relaxed(followed_dont_gc) == (load_relaxed(GC_dont_gc) != 0) &&
      load_relaxed(followed_divisor) == load_relaxed(GC_free_space_divisor)) [[likely]] {
    return;
  }
  const collector::Exclusive exclusive;
  if (!tuning) return;
  store_relaxed(end_padding, padding);
  if (const bool dont_gc = GC_dont_gc != 0; dont_gc != followed_dont_gc) {
    dont_gc ? collector::disable() : collector::enable();
    store_relaxed(followed_dont_gc, dont_gc);
  }
  if (followed_divisor != GC_free_space_divisor) wish(followed_divisor, GC_free_space_divisor);
}

size_t growth_percent() {
  // libgc waits for 200 / divisor percent, and then for the rest of its heap, which grows in steps.
  constexpr size_t kForSteps = 10;
  if (os::options().growth != 0) return os::options().growth;
  return 200 / std::max<Word>(followed_divisor, 1) + kForSteps;
}

void announce_markers() {
  if (load_relaxed(GC_parallel) != 0) return;
  const collector::Exclusive exclusive;
  static constinit unsigned cpus = 0;
  if (cpus == 0) cpus = os::usable_cpus();
  const unsigned markers = collector::settings().markers;
  GC_parallel = static_cast<int>(markers != 0 ? markers : cpus) - 1;
}

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

MSGC_BOEHM_ACCESSORS(free_space_divisor, GC_free_space_divisor);

MSGC_BOEHM void GC_set_all_interior_pointers(int value) {
  GC_all_interior_pointers = value != 0 ? 1 : 0;
  follow_variables();
}
MSGC_BOEHM int GC_get_all_interior_pointers() { return GC_all_interior_pointers; }

MSGC_BOEHM void GC_disable() {
  const collector::Exclusive exclusive;
  ++GC_dont_gc;
  follow_variables();
}
MSGC_BOEHM void GC_enable() {
  const collector::Exclusive exclusive;
  --GC_dont_gc;
  follow_variables();
}
MSGC_BOEHM int GC_is_disabled() { return GC_dont_gc != 0 ? 1 : 0; }

MSGC_BOEHM void GC_set_markers_count(unsigned count) {
  if (!is_initialized()) wish(wanted_markers, std::min(count, kMaxMarkers));
}
MSGC_BOEHM int GC_get_parallel() { return GC_parallel; }
MSGC_BOEHM void GC_start_mark_threads() {
  initialize();
  announce_markers();
}

MSGC_BOEHM void GC_enable_incremental() {
  initialize();
  if (may_be_incremental()) wish(incremental, true);
}
MSGC_BOEHM int GC_is_incremental_mode() { return load_relaxed(incremental) ? 1 : 0; }

// The write tracking is invisible: system calls may write to any page.
MSGC_BOEHM int GC_incremental_protection_needs() { return 0; }
