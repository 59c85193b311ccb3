#include "collector/state.h"

#include "arch/cpu.h"
#include "collector/pacing/schedule.h"
#include "collector/stale_words.h"
#include "heap/pool.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/diagnostics.h"
#include "os/libc.h"
#include "os/limits/usage.h"
#include "os/memory/metadata.h"
#include "os/sandbox/seccomp.h"
#include "os/sandbox/seccomp_variable.h"
#include "os/signals.h"
#include "world/stop_signal.h"

namespace msgc::collector {

constinit State state;

namespace {

constexpr size_t kStackSize = 256 * kKiB;
constexpr size_t kRanks = static_cast<size_t>(Observer::Rank::report) + 1;
constexpr size_t kMaxObserversOfRank = 8;

constinit os::Mutex exclusive_lock;
constinit thread_local unsigned exclusive_depth = 0;
constinit thread_local bool was_exempt = false;
constinit bool starting = false;
constinit std::array<std::array<std::atomic<Observer*>, kMaxObserversOfRank>, kRanks> observers{};

// The holder may be waiting for this thread to stop, and programs block every signal around fork.
void wait_for_exclusive_lock() {
  constexpr int kSpins = 100;
  for (int spin = 0; spin < kSpins && exclusive_lock.held(); ++spin) arch::spin_pause();
  const int signal = load_relaxed(state.settings.blockable_stop_signal);
  if (signal == 0 || !exclusive_lock.held()) return exclusive_lock.lock();
  const os::SignalSet stop = os::signal_bit(signal);
  os::SignalSet previous = 0;
  os::syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &stop, &previous, sizeof stop);
  exclusive_lock.lock();
  if ((previous & stop) != 0)
    os::syscall(SYS_rt_sigprocmask, SIG_BLOCK, &stop, nullptr, sizeof stop);
}

void start() {
  const int saved_errno = errno;
  os::load_seccomp_variable();
  state.process = os::process_id();
  os::find_fast_clock();
  os::load_options();
  const os::Options& options = os::options();
  const bool has_memory = heap::start_tables();
  if (options.stress != 0) heap::disable_fast_allocation();
  const auto apply_options = [&] {
    if (options.growth != 0) state.settings.growth_percent = options.growth;
    if (options.markers != 0) state.settings.markers = options.markers;
    state.settings.max_pause_ns = options.max_pause;
    if (options.max_heap != 0) state.settings.max_heap = options.max_heap;
    if (options.concurrent != os::Concurrency::automatic)
      state.settings.concurrent = options.concurrent;
  };
  apply_options();
  state.client = &start_client();
  apply_options();  // they outrank the face's defaults
  if (void* const stack = has_memory ? os::allocate_metadata(kStackSize) : nullptr) {
    state.stack = Range::of(stack, kStackSize);
  }
  apply_settings();
  errno = saved_errno;
}

Pacer::Footprint footprint() {
  const heap::PoolUsage heap = heap::pool_usage();
  return {heap.in_use, excess(os::resident_bytes().value_or(0), heap.idle)};
}

// Returns whether the next cycle is to run beside the program. If so, the pacer has made room for
// it.
bool plan_concurrent_cycle(const Policy& policy) {
  const Settings& settings = state.settings;
  if (!policy.may_be_concurrent || settings.concurrent == os::Concurrency::never) return false;
  const bool always = settings.concurrent == os::Concurrency::always;
  if (!settings.self_contained) return always;
  // A caller that waits for the cycle gains nothing from short pauses, but other threads do.
  const bool gains = policy.unasked || (policy.awaited && os::libc_has_had_threads());
  if (!always && !gains) return false;
  const Pacer::Footprint now = footprint();
  if (!always && !state.pacer.stop_would_be_long(settings, now)) return false;
  state.pacer.on_concurrent_start(settings, now);
  return true;
}

}  // namespace

void ensure_started() {
  if (state.started.load(std::memory_order_acquire)) [[likely]]
    return;
  const Exclusive exclusive;
  if (std::exchange(starting, true)) return;
  start();
  state.started = true;
}

void Exclusive::lock() {
  if (exclusive_depth++ != 0) return;
  if (!exclusive_lock.try_lock()) wait_for_exclusive_lock();
  was_exempt = std::exchange(os::stop_deferral.exempt, true);
}

void Exclusive::unlock() {
  if (exclusive_depth == 1) {
    os::stop_deferral.exempt = was_exempt;
    exclusive_lock.unlock();
  }
  --exclusive_depth;
}

bool Exclusive::held_by_caller() { return exclusive_depth != 0; }

bool try_lock_exclusive() {
  if (exclusive_depth++ == 0 && exclusive_lock.try_lock()) {
    was_exempt = std::exchange(os::stop_deferral.exempt, true);
    return true;
  }
  --exclusive_depth;
  return false;
}

void unlock_and_notify() {
  Exclusive::unlock();
  if (Exclusive::held_by_caller() || !take_cycle_ended()) return;
  const int saved_errno = errno;
  for_each_observer([](Observer& observer) { observer.after_unlock(); });
  errno = saved_errno;
}

Settings& settings() { return state.settings; }

void apply_settings() {
  state.pacer.on_settings(state.settings);
  follow_pacer();
  heap::cap_resident_memory(state.settings.max_heap);
}

void add_observer(Observer& observer, Observer::Rank rank) {
  for (auto& place : observers[static_cast<size_t>(rank)]) {
    Observer* found = nullptr;
    if (place.compare_exchange_strong(found, &observer) || found == &observer) return;
  }
  os::fatal("too many observers");
}

void for_each_observer(FunctionRef<void(Observer&)> visit) {
  for (const auto& rank : observers) {
    for (size_t index = 0; index < rank.size() && rank[index] != nullptr; ++index)
      visit(*rank[index]);
  }
}

bool observers_may_keep_garbage() {
  bool found = false;
  for_each_observer([&](Observer& observer) { found |= observer.may_keep_garbage(); });
  return found;
}

bool observers_can_revive() {
  bool found = false;
  for_each_observer([&](Observer& observer) { found |= observer.can_revive(); });
  return found;
}

void run_as_collector(FunctionRef<void(const world::StoppedThread&)> body) {
  if (state.stack.empty()) return;
  const int saved_errno = errno;
  {
    const os::BlockedSignals blocked;
    arch::call_on_stack(state.stack, [&](const arch::CallerState& caller) {
      state.callers_stack_pointer = caller.stack_pointer;
      WipedFrames::note_depth(caller.stack_pointer);
      os::look_for_unseen_seccomp_filter();
      const arch::AllProtectionKeys all_keys;
      stack_t alternate{};
      os::syscall(SYS_sigaltstack, nullptr, &alternate);
      const Range alternate_stack = Range::of(alternate.ss_sp, alternate.ss_size);
      body({os::thread_id(),
            arch::thread_pointer(),
            caller.stack_pointer,
            Range::of(&caller.registers, sizeof caller.registers),
            {},
            alternate_stack.begin,
            alternate_stack.contains(caller.stack_pointer)});
      world::before_unblocking_signals(blocked.previous());
    });
  }
  errno = saved_errno;
}

void on_callers_stack(FunctionRef<void()> body) {
  if (!state.stack.contains(address_of(__builtin_frame_address(0)))) return body();
  const Address top = align_down(state.callers_stack_pointer - arch::kRedZone, 16);
  arch::call_on_stack({0, top}, [&](const arch::CallerState& /*collector*/) { body(); });
}

std::optional<Cycle> start_cycle(const world::StoppedThread& caller, Trigger trigger) {
  if (state.collection == nullptr) state.collection = Collection::create(*state.client);
  if (state.collection == nullptr) return skip_cycle(trigger, Skip::out_of_memory);
  Collection& collection = *state.collection;
  collection.settle();
  if (policy_of(trigger).last_resort) heap::empty_unused_caches();
  return collection.start(caller, trigger, plan_concurrent_cycle(policy_of(trigger)));
}

bool in_known_process() {
  ensure_started();
  return os::process_id() == state.process;
}

}  // namespace msgc::collector
