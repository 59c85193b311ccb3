#include "api/warnings.h"

#include <cerrno>
#include <cstdlib>

#include "base/text.h"
#include "collector/instance.h"
#include "os/diagnostics.h"
#include "os/module.h"
#include "report/leak_reporter.h"

namespace msgc::api {
namespace {

// A skip now and then is normal, and so are many in a heap that stays small.
class SkipWatcher final : public collector::Observer {
  void after_cycle(const collector::CycleInfo& cycle) override {
    constexpr unsigned kSkips = 3;
    constexpr size_t kGrowth = 32 * kMiB;
    // That reason has a warning of its own.
    if (warned_ || cycle.skip == Skip::kernel_pointers) return;
    if (cycle.skip == Skip::none) {
      skips_ = 0;
      return;
    }
    if (skips_++ == 0) heap_bytes_ = cycle.heap_bytes;
    if (skips_ < kSkips || cycle.heap_bytes < heap_bytes_ + kGrowth) return;
    warned_ = true;
    os::warn((Text() << "leaks are not being reclaimed: the last " << skips_
                     << " collections were skipped (" << name_of(cycle.skip)
                     << "), and the heap has grown to " << cycle.heap_bytes / kMiB << " MiB")
                 .view());
  }

  unsigned skips_ = 0;     // in a row
  size_t heap_bytes_ = 0;  // at the first of them
  bool warned_ = false;
};

constinit SkipWatcher skip_watcher;

}  // namespace

bool malloc_is_bypassed() {
  // The definitions that the loader chose, which the compiler must not take for ours.
  auto* allocate = &malloc;
  auto* release = &free;
  __asm__("" : "+r"(allocate), "+r"(release));
  if (os::is_our_code(reinterpret_cast<const void*>(allocate))) return false;
  // It may be a wrapper that passes the call on to us.
  const int saved_errno = errno;
  void* const block = allocate(1);
  const bool bypassed = block != nullptr && !heap::contains(address_of(block));
  release(block);
  errno = saved_errno;
  return bypassed;
}

void warn_if_bypassed() {
  if (!malloc_is_bypassed()) return;
  report::note_bypassed_malloc();
  os::warn("this program has a malloc of its own, so its leaks are neither found nor reclaimed");
}

void watch_for_skipped_collections() {
  if (!os::options().keep_leaks)
    the_collector.add_observer(skip_watcher, collector::Observer::Rank::face);
}

}  // namespace msgc::api
