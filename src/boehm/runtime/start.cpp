#include "boehm/runtime/start.h"

#include <atomic>
#include <cstdlib>

#include "boehm/runtime/messages.h"
#include "boehm/runtime/tuning.h"
#include "collector/instance.h"
#include "os/memory/zone.h"

void* GC_least_plausible_heap_addr = nullptr;
void* GC_greatest_plausible_heap_addr = nullptr;

namespace msgc::boehm {
namespace {

constinit std::atomic<bool> initialized{false};
constinit bool client_handles_fork = false;

void find_leaks_at_exit() {
  if (GC_find_leak != 0) GC_gcollect();
}

}  // namespace

void initialize() {
  if (is_initialized()) return;
  the_collector.ensure_started();
  const collector::Exclusive exclusive;
  if (is_initialized()) return;

  open_log();
  if (is_set("GC_ALL_INTERIOR_POINTERS")) GC_all_interior_pointers = 1;
  if (is_set("GC_FIND_LEAK")) GC_find_leak = 1;
  if (is_set("GC_DONT_GC")) GC_dont_gc = 1;
  const Address heap_start = os::region(os::RegionName::heap).begin();
  GC_least_plausible_heap_addr = pointer_to(heap_start);
  GC_greatest_plausible_heap_addr = pointer_to(heap_start + os::kMaxHeapSize);
  start_tuning();
  start_threads();
  if (GC_find_leak != 0) (void)std::atexit(find_leaks_at_exit);
  if (!client_handles_fork) collector::install_fork_handlers();
  initialized.store(true, std::memory_order_release);
}

bool is_initialized() { return initialized.load(std::memory_order_acquire); }

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

MSGC_BOEHM void GC_init() { initialize(); }
MSGC_BOEHM int GC_is_init_called() { return is_initialized() ? 1 : 0; }

MSGC_BOEHM void GC_set_pages_executable(int executable) {
  if (executable != 0 && !is_initialized()) os::region(os::RegionName::heap).allow_execution();
}
MSGC_BOEHM int GC_get_pages_executable() {
  return os::region(os::RegionName::heap).is_executable() ? 1 : 0;
}

// Forks are handled unless the client says, with -1, that it will make the calls below itself.
MSGC_BOEHM void GC_set_handle_fork(int mode) {
  if (!is_initialized()) client_handles_fork = mode == -1;
}

MSGC_BOEHM void GC_atfork_prepare() {
  initialize();
  if (client_handles_fork) the_collector.before_fork();
}
MSGC_BOEHM void GC_atfork_parent() {
  if (client_handles_fork) the_collector.after_fork(false);
}
MSGC_BOEHM void GC_atfork_child() {
  if (client_handles_fork) the_collector.after_fork(true);
}
