// The collector: the owner of all its state, and of the cycle that is under way.
//
// Unless it says otherwise, a public function may be called by any thread, with no lock held. The
// caller of a private one holds the collector's lock.
#pragma once

#include <optional>

#include "collector/context.h"
#include "collector/exclusive.h"
#include "collector/own_stack.h"
#include "collector/scavenger.h"
#include "policy/deadline.h"

namespace msgc::collector {

class Collector;
class Cycle;
struct Workspace;
using policy::Trigger;

// Each face defines this. It is called once, when the collector starts, and must not allocate from
// the heap. Options are loaded by then; it may change the settings and add observers.
Client& start_client(Collector& collector);

// A request for a collection. It is served by a cycle of its trigger that began after the ticket
// was taken, and finished; never by one that was given up.
struct Ticket {
  Trigger trigger;
  uint64_t cycles_begun;
};

// Visits the client's roots, marking nothing.
using RootScan = FunctionRef<Skip(roots::Visitor&)>;

class Collector : Pinned {
 public:
  // Set-up, in collector.cpp.

  // Allocating and collecting do this by themselves.
  void ensure_started() {
    if (!started_.load(std::memory_order_acquire)) [[unlikely]]
      start();
  }
  policy::Settings& settings() { return context_.settings; }
  void apply_settings();
  void add_observer(Observer& observer, Observer::Rank rank) {
    context_.observers.add(observer, rank);
  }
  const Observers& observers() const { return context_.observers; }
  MSGC_INLINE sites::Evidence& evidence() { return context_.evidence; }
  const Tally& tally() const { return context_.tally; }
  Statistics statistics() const { return tally().read(context_.evidence.protected_sites()); }

  // These nest. Once disable() has returned, no cycle starts or ends.
  void disable();
  void enable();
  bool is_disabled() const { return disabled_.load(std::memory_order_relaxed) != 0; }

  // Gives all the free memory that it can back to the system. Returns whether there was any.
  // Other threads are stopped for a moment, for the slots in their caches.
  bool trim();
  // The program is about to change the protection of heap pages, or remap them.
  void before_heap_protection();

  // Runs `body` while no thread of the program does, so that it may open files in their table. It
  // does not run if they cannot be stopped. The caller holds the collector's lock.
  void while_program_waits(FunctionRef<void()> body);
  // Stops the world for `look`, or returns why that could not be done.
  Skip inspect_roots(FunctionRef<void(RootScan)> look);
  // For a client or an observer that calls the program. See OwnStack.
  void on_callers_stack(FunctionRef<void()> body) const { stack_.run_on_callers(body); }

  // Cycles, in requests.cpp.

  // Takes a ticket and, if the trigger is awaited, works on it until it is served. Returns a cycle
  // numbered 0 if none has ended: because it is not awaited, collection is disabled (which does not
  // hold back an inspection), or the caller holds the collector's lock.
  CycleInfo collect(Trigger trigger);
  // The caller of these two holds the collector's lock. The second takes one step, and returns what
  // collect would, or nothing if the ticket has yet to be served.
  Ticket take_ticket(Trigger trigger) const { return {trigger, cycles_begun_}; }
  std::optional<CycleInfo> work_on(const Ticket& ticket);

  // Whether a cycle is under way beside the program, and if so how far it has got.
  bool is_busy() const { return is_busy_.load(std::memory_order_relaxed); }
  Phase phase() const { return context_.phase; }
  // Null until the first cycle.
  Workspace* workspace() const { return workspace_; }
  // Ends any cycle, properly if its marks are complete, and waits until no worker exists. To keep
  // it so, hold the collector's lock and make an os::NoWorkers.
  void dismiss_workers();

  // Where allocation meets the pacer, in pacing.cpp.

  // Calls attempt(limit) until it succeeds: within the pacer's limit on the heap, then within the
  // cap. It takes at most one step of a cycle, so that no call sees two looks.
  MSGC_INLINE void* with_pacing(size_t size, auto&& attempt);
  size_t heap_cap() const {
    return context_.settings.max_heap != 0 ? context_.settings.max_heap : SIZE_MAX;
  }
  // Does what allocation does when the heap grows. Returns is_busy().
  bool collect_if_due();

  // In housekeeping.cpp. For slow paths, and cheap.
  void scavenge_now_and_then();
  // For when the housekeeper has been dismissed, and the program may never call again: gives back
  // at once what it would have. The caller holds the collector's lock.
  void finish_scavenging();

  // In fork.cpp.

  void before_fork();
  void after_fork(bool in_child);
  // Whether this is the process that the collector knows, and not the child of a vfork.
  bool in_known_process();

 private:
  struct Served {
    uint64_t cycles_begun = 0;  // with that one
    CycleInfo info;
  };

  void start();

  Cycle* cycle() const;
  void begin_cycle(const Caller& caller, Trigger trigger, bool concurrently);
  bool begin_concurrent_cycle(Trigger trigger);
  bool may_scout(Trigger trigger) const;
  // Returns whether a cycle has ended.
  bool advance(const Caller& caller, policy::Urgency urgency);
  void finish_cycle();
  void abandon_cycle();
  void drop_cycle();
  void settle();
  void skip_cycle(Trigger trigger, Skip reason);
  void account_for(CycleInfo& info, uint64_t allocated_bytes);

  void start_cycle(const Caller& caller, Trigger trigger, std::optional<size_t> room = {});
  bool plan_concurrent_cycle(const Caller& caller, Trigger trigger);
  void follow_pacer();
  void start_cycle_if_due(const Caller& caller, size_t wanted);
  void assist(const Caller& caller, size_t wanted);
  // These need no lock.
  void pace(size_t wanted, uint64_t cycles_paced);
  bool pace_now_and_then();
  policy::Urgency urgency(size_t wanted) const;
  bool needs_step() const { return phase() == Phase::wants_pause || phase() >= Phase::done; }

  void call_housekeeper();
  void dismiss_housekeeper();
  void keep_house();
  // These three need no lock.
  bool needs_housekeeper();
  bool empty_idle_caches();
  void look_for_free_memory();

  // As in_known_process, but takes over the child of a fork that ran no handlers, if that is safe.
  bool know_or_adopt_process();
  void become_known_process();
  // A program that counts its threads after a fork allocates a little to do so. So for the next few
  // slow paths no worker starts.
  bool has_just_forked() const { return slow_paths_since_fork_ < kQuietSlowPaths; }
  static constexpr unsigned kQuietSlowPaths = 16;

  Context context_;
  OwnStack stack_;
  Scavenger scavenger_;
  Workspace* workspace_ = nullptr;
  int process_ = 0;
  bool is_starting_ = false;
  bool stop_has_failed_ = false;  // one that the housekeeper made for idle caches
  bool has_stale_marks_ = false;  // from a cycle that was under way in the parent

  uint64_t cycles_begun_ = 0;        // of any sort, whatever came of them
  uint64_t cycles_numbered_ = 0;     // that were finished or skipped, and did more than scout
  unsigned given_up_ = 0;            // in a row
  size_t growth_while_marking_ = 0;  // of the last cycle
  std::array<Served, policy::kTriggerRules.size()> served_{};  // by trigger

  // Allocation reads the rest with no lock.
  alignas(kCacheLine) std::atomic<bool> started_{false};
  std::atomic<bool> is_busy_{false};
  std::atomic<unsigned> slow_paths_since_fork_{2 * kQuietSlowPaths};  // counts no further
  std::atomic<bool> lacks_housekeeper_{false};  // the last try to start it failed
  std::atomic<size_t> disabled_{0};
  std::atomic<uint64_t> cycles_paced_{0};  // that the pacer has heard of
  // It asks the pacer before it takes the heap past this, and now and then once
  // heap::handed_out_bytes is past that.
  std::atomic<size_t> heap_limit_{0};
  std::atomic<uint64_t> handed_out_limit_{UINT64_MAX};
  // Of the latest cycle. Without the lock it only says whether the lock is worth taking.
  policy::Deadline deadline_;
  // As it was lately, or 0. Threads keep writing it, while they only read the above.
  alignas(kCacheLine) std::atomic<uint64_t> handed_out_{0};
};

MSGC_INLINE void* Collector::with_pacing(size_t size, auto&& attempt) {
  constexpr size_t kUsualRefill = 8 * kKiB;
  if (pace_now_and_then()) return attempt(heap_cap());
  const uint64_t cycles_paced = cycles_paced_;
  if (is_busy()) [[unlikely]] {
    pace(std::max(size, kUsualRefill), cycles_paced);
  } else if (void* const object =
                 attempt(std::min(heap_limit_.load(std::memory_order_relaxed), heap_cap()))) {
    return object;
  } else {
    pace(std::max(size, heap::kUnitSize), cycles_paced);
  }
  return attempt(heap_cap());
}

}  // namespace msgc::collector
