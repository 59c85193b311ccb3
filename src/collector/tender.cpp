#include "collector/tender.h"

#include "collector/state.h"
#include "os/clock.h"
#include "os/syscall.h"

namespace msgc::collector {
namespace {

// A thread that makes the pause itself need not be interrupted for it.
constexpr uint64_t kPatience = 10 * os::kMillisecond;

}  // namespace

void Tender::call() {
  // It may itself be starting the cycle again, in another way.
  if (!state.settings.self_contained || helper_.thread_id() == os::thread_id()) return;
  helper_.dismiss();
  helper_.start([](void* self) { static_cast<Tender*>(self)->run(); }, this);
}

void Tender::notify(bool is_new) {
  if (is_new) needed_since_ = os::now();
  if (helper_.running()) helper_.wake();
}

void Tender::run() {
  while (!helper_.dismissed() && state.cycle_under_way) {
    const uint32_t wake_count = helper_.wake_count();
    const bool needed = state.collection->needs(Haste::none);
    if (needed && os::now() >= needed_since_ + kPatience && try_lock_exclusive()) {
      if (state.cycle_under_way && !is_disabled()) {
        run_as_collector([](const world::StoppedThread& caller) {
          state.collection->advance(caller, Haste::none);
        });
      }
      Exclusive::unlock();
    }
    if (state.cycle_under_way) helper_.rest(wake_count, needed ? kPatience : 10 * kPatience);
  }
}

}  // namespace msgc::collector
