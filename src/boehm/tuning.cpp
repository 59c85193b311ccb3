#include "boehm/tuning.h"

#include <sys/mman.h>

#include <algorithm>

#include "boehm/start.h"
#include "boehm/statistics.h"
#include "collector/collector.h"
#include "os/diagnostics.h"
#include "os/environment.h"
#include "os/limits.h"
#include "os/options/option_values.h"
#include "os/syscall.h"
#include "os/text.h"

int GC_all_interior_pointers = 1;
int GC_dont_gc = 0;
int GC_parallel = 0;
msgc::boehm::Word GC_free_space_divisor = 3;

namespace msgc::boehm {

constinit size_t end_padding = 1;

namespace {

constexpr Word kUsualDivisor = 3;
constexpr size_t kNever = SIZE_MAX / 4;  // a size that no heap reaches, with room to add to it
constexpr unsigned kMaxMarkers = 64;

// Guarded by the collector's lock.
struct Wishes {
  size_t promised_heap = 0;
  size_t max_heap = 0;
  size_t min_allocation = 1;
  unsigned markers = 0;
  bool manual = false;  // no automatic collections
  bool incremental = false;
};
constinit Wishes wishes;

// From MSGC_OPTIONS. What the user set there wins over what the program asks for.
constinit collector::Settings given;
constinit bool tuning = false;

// The variables as they were last acted on.
constinit bool followed_dont_gc = false;
constinit Word followed_divisor = kUsualDivisor;

size_t lower_cap(size_t first, size_t second) {
  return first == 0 || second == 0 ? std::max(first, second) : std::min(first, second);
}

void apply_wishes() {
  if (!tuning) return;
  collector::Settings& settings = collector::settings();
  if (os::options().growth == 0) {
    const Word percent = given.growth_percent * kUsualDivisor / std::max<Word>(followed_divisor, 1);
    settings.growth_percent = std::max(static_cast<unsigned>(percent), 1U);
  }
  settings.min_headroom = std::max(given.min_headroom, std::min(wishes.min_allocation, kNever));
  settings.min_heap = wishes.manual ? kNever : std::max(given.min_heap, wishes.promised_heap);
  settings.max_heap = lower_cap(given.max_heap, wishes.max_heap);
  if (given.markers == 0) settings.markers = wishes.markers;
  if (wishes.incremental && given.concurrent == os::Concurrency::automatic) {
    settings.concurrent = os::Concurrency::always;
  }
  collector::apply_settings();
}

template <typename T>
void wish(T& field, std::type_identity_t<T> value) {
  const collector::Exclusive exclusive;
  store_relaxed(field, value);
  apply_wishes();
}

// Leaves `value` alone if the variable is not set, or is set wrongly.
template <typename T>
void read_variable(std::string_view name, T& value, auto parse) {
  const char* const text = os::environment_variable(name);
  if (text == nullptr) return;
  if (const auto parsed = parse(text)) {
    value = *parsed;
  } else {
    os::warn((os::Text() << "ignoring the bad value of " << name << ": " << text).view());
  }
}

void read_environment() {
  const auto markers = [](std::string_view text) {
    const std::optional<unsigned> count = os::parse_count(text, 1, UINT32_MAX);
    return count ? std::optional(std::min(*count, kMaxMarkers)) : count;
  };
  read_variable("GC_INITIAL_HEAP_SIZE", wishes.promised_heap, os::parse_size);
  read_variable("GC_MAXIMUM_HEAP_SIZE", wishes.max_heap, os::parse_size);
  if (wishes.markers == 0) read_variable("GC_NPROCS", wishes.markers, markers);
  read_variable("GC_MARKERS", wishes.markers, markers);
  read_variable("GC_FREE_SPACE_DIVISOR", GC_free_space_divisor,
                [](std::string_view text) { return os::parse_count(text, 1, UINT32_MAX); });
}

bool may_be_incremental() {
  return GC_find_leak == 0 && os::options().concurrent != os::Concurrency::never &&
         os::environment_variable("GC_DISABLE_INCREMENTAL") == nullptr;
}

bool system_would_give(size_t size) {
  const long address = os::syscall(SYS_mmap, nullptr, size, PROT_READ | PROT_WRITE,
                                   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (!os::failed(address)) os::syscall(SYS_munmap, address, size);
  return !os::failed(address);
}

}  // namespace

void start_tuning() {
  // Clients of a collector make garbage sooner or later, and waiting for it only costs memory.
  collector::settings().back_off = false;
  // Their allocation is nearly all garbage, so cycles are most of its cost.
  constexpr unsigned kGrowthPercent = 110;
  if (os::options().growth == 0) collector::settings().growth_percent = kGrowthPercent;
  given = collector::settings();
  tuning = true;
  read_environment();
  wishes.promised_heap =
      std::min(wishes.promised_heap, lower_cap(kNever, lower_cap(given.max_heap, wishes.max_heap)));
  if (os::environment_variable("GC_ENABLE_INCREMENTAL") != nullptr) {
    wishes.incremental = may_be_incremental();
  }
  follow_variables();
  apply_wishes();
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

size_t promised_heap_size() { return load_relaxed(wishes.promised_heap); }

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

MSGC_BOEHM void GC_set_max_heap_size(Word size) { wish(wishes.max_heap, size); }
MSGC_BOEHM void GC_set_min_bytes_allocd(size_t size) { wish(wishes.min_allocation, size); }
MSGC_BOEHM size_t GC_get_min_bytes_allocd() { return load_relaxed(wishes.min_allocation); }
MSGC_BOEHM void GC_set_disable_automatic_collection(int value) { wish(wishes.manual, value != 0); }
MSGC_BOEHM int GC_get_disable_automatic_collection() { return load_relaxed(wishes.manual) ? 1 : 0; }

MSGC_BOEHM int GC_expand_hp(size_t size) {
  initialize();
  const collector::Exclusive exclusive;
  if (size != 0 && !system_would_give(size)) return 0;
  const size_t expanded = GC_get_heap_size() + align_up(size, 4 * kKiB);
  const size_t cap = collector::settings().max_heap;
  if (cap != 0 && expanded > cap) return 0;
  wish(wishes.promised_heap, expanded);
  report_heap_size();
  return 1;
}

MSGC_BOEHM void GC_set_markers_count(unsigned count) {
  if (!is_initialized()) wish(wishes.markers, std::min(count, kMaxMarkers));
}
MSGC_BOEHM int GC_get_parallel() { return GC_parallel; }
MSGC_BOEHM void GC_start_mark_threads() {
  initialize();
  announce_markers();
}

MSGC_BOEHM void GC_enable_incremental() {
  initialize();
  if (may_be_incremental()) wish(wishes.incremental, true);
}
MSGC_BOEHM int GC_is_incremental_mode() { return load_relaxed(wishes.incremental) ? 1 : 0; }

// The write tracking is invisible: system calls may write to any page.
MSGC_BOEHM int GC_incremental_protection_needs() { return 0; }
