#include "collector/state.h"

#include "heap/pool.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/diagnostics.h"
#include "os/metadata.h"
#include "os/sandbox/seccomp.h"
#include "os/sandbox/seccomp_variable.h"
#include "os/signals.h"
#include "roots/stop_signal.h"

namespace msgc::collector {

constinit State state;

namespace {

constexpr size_t kStackSize = 512 * kKiB;
constexpr size_t kRanks = static_cast<size_t>(Observer::Rank::report) + 1;
constexpr size_t kMaxObserversOfRank = 8;

constinit os::Lock exclusive_lock;
constinit thread_local unsigned exclusive_depth = 0;
constinit bool starting = false;
constinit std::array<std::array<std::atomic<Observer*>, kMaxObserversOfRank>, kRanks> observers{};

// The holder may be waiting for this thread to stop, and programs block every signal around fork.
void wait_for_exclusive_lock() {
  constexpr int kSpins = 100;
  for (int spin = 0; spin < kSpins && exclusive_lock.held(); ++spin) os::spin_pause();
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
  if (exclusive_depth++ == 0 && !exclusive_lock.try_lock()) wait_for_exclusive_lock();
}

void Exclusive::unlock() {
  if (exclusive_depth == 1) exclusive_lock.unlock();
  --exclusive_depth;
}

bool Exclusive::held_by_caller() { return exclusive_depth != 0; }

bool try_lock_exclusive() {
  if (exclusive_depth++ == 0 && exclusive_lock.try_lock()) return true;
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
  state.heap_limit = state.pacer.checkpoint();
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

void run_as_collector(FunctionRef<void(const roots::StoppedThread&)> body) {
  if (state.stack.empty()) return;
  const int saved_errno = errno;
  {
    const os::BlockedSignals blocked;
    os::call_on_stack(state.stack, [&](const os::CallerState& caller) {
      state.callers_stack_pointer = caller.stack_pointer;
      os::look_for_unseen_seccomp_filter();
      const os::AllProtectionKeys all_keys;
      stack_t alternate{};
      os::syscall(SYS_sigaltstack, nullptr, &alternate);
      const Range alternate_stack = Range::of(alternate.ss_sp, alternate.ss_size);
      body({os::thread_id(),
            os::thread_pointer(),
            caller.stack_pointer,
            Range::of(&caller.registers, sizeof caller.registers),
            {},
            alternate_stack.begin,
            alternate_stack.contains(caller.stack_pointer)});
      roots::before_unblocking_signals(blocked.previous());
    });
  }
  errno = saved_errno;
}

void on_callers_stack(FunctionRef<void()> body) {
  if (!state.stack.contains(address_of(__builtin_frame_address(0)))) return body();
  const Address top = align_down(state.callers_stack_pointer - os::kRedZone, 16);
  os::call_on_stack({0, top}, [&](const os::CallerState& /*collector*/) { body(); });
}

bool wants_concurrent_cycle(Trigger trigger) {
  return policy_of(trigger).may_be_concurrent &&
         state.settings.concurrent == os::Concurrency::always;
}

std::optional<Cycle> start_cycle(const roots::StoppedThread& caller, Trigger trigger) {
  if (state.collection == nullptr) state.collection = Collection::create(*state.client);
  if (state.collection == nullptr) return skip_cycle(trigger, roots::Skip::out_of_memory);
  Collection& collection = *state.collection;
  collection.settle();
  if (policy_of(trigger).last_resort) heap::empty_unused_caches();
  if (wants_concurrent_cycle(trigger) && collection.start_concurrently(trigger)) return {};
  return collection.run(caller, trigger);
}

bool in_known_process() {
  ensure_started();
  return os::process_id() == state.process;
}

}  // namespace msgc::collector
