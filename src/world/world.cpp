#include "world/world.h"

#include "arch/cpu.h"
#include "os/clock.h"
#include "os/files/descriptors.h"
#include "os/memory/address_map.h"
#include "os/memory/array.h"
#include "os/threads/threads.h"
#include "os/threads/worker.h"
#include "world/stop_signal.h"

namespace msgc::world {
namespace {

// How long to wait since the last answer. A runnable thread probably just lacks a CPU.
constexpr uint64_t kPatience = 200 * os::kMillisecond;
constexpr uint64_t kPatienceIfRunnable = os::kSecond;
constexpr uint64_t kLongestStop = 10 * os::kSecond;
constexpr uint64_t kLongestNap = 50 * os::kMillisecond;
constexpr int kMaxListings = 200;

enum class Answer : uint8_t { awaited, stopped, inert, worker };

constinit os::AddressMap<Answer> answers;  // by thread id, for this stop
constinit os::Array<StoppedThread> stopped;
constinit os::Array<int> listed;
constinit os::Array<int> stopped_last_time;
constinit os::Array<int> silent_last_time;

class Stopper {
 public:
  explicit Stopper(const StopRequest& request) : request_(request) {}

  Skip run(StoppedThread caller) {
    caller.segment_base = arch::spare_segment_base(os::checked_syscall);
    // The roots include what the first thread's table of descriptors holds.
    if (!os::table_access.is_private) record(caller);
    callers_ = stopped.size();
    if (request_.foresee != nullptr) fail(request_.foresee());
    recheck_silent_threads();
    if (skip_ != Skip::none) return skip_;
    // Threads that are known come first: if they are all, listing them takes no worker.
    for (const int thread : request_.threads) ask(thread);
    if (request_.all_threads) {
      for (const int thread : stopped_last_time) ask(thread);
      if (os::needs_new_keeper()) ask_likely_threads();
    }
    await_answers();
    if (request_.all_threads) stop_unknown_threads(caller.id);
    if (stopped.empty()) fail(Skip::thread_did_not_stop);
    remember_threads();
    return skip_;
  }

  size_t stopped_program_threads() const { return stopped.size() - callers_; }

 private:
  void fail(Skip reason) {
    if (skip_ == Skip::none) skip_ = reason;
  }
  void note(int thread, Answer answer) {
    if (answers.insert(thread, answer) == nullptr) fail(Skip::out_of_memory);
  }
  void record(const StoppedThread& thread) {
    note(thread.id, Answer::stopped);
    if (!stopped.push(thread)) fail(Skip::out_of_memory);
  }

  // A second signal would only queue up behind the first, and cost the others another wait.
  void recheck_silent_threads() {
    for (const int thread : silent_last_time) {
      if (answers.find(thread) != nullptr) continue;
      if (os::state_of(thread) == os::ThreadState::inert) {
        note(thread, Answer::inert);
      } else if (os::has_pending_signal(thread, request_.signal)) {
        fail(Skip::thread_did_not_stop);
      }
    }
  }

  void remember_threads() {
    stopped_last_time.clear();
    silent_last_time.clear();
    answers.for_each([&](Address thread, Answer answer) {
      auto& list = answer == Answer::stopped ? stopped_last_time : silent_last_time;
      if (answer != Answer::worker) (void)list.push(static_cast<int>(thread));
    });
  }

  void ask(int thread) {
    if (skip_ != Skip::none || answers.find(thread) != nullptr) return;
    if (os::Worker::is_worker(thread)) return note(thread, Answer::worker);
    if (!installed_) {
      installed_ = os::seccomp_allows(SYS_rt_sigreturn, {}) &&
                   install_stop_handler(request_.signal, request_.may_use_alternate_stacks);
      if (!installed_) return fail(Skip::system_call_refused);
    }
    const int error = send_stop_signal(thread, request_.signal);
    if (error == 0) return note(thread, Answer::awaited);
    if (error != ESRCH)
      fail(error == EAGAIN ? Skip::thread_did_not_stop : Skip::system_call_refused);
  }

  // Ids are given out in order, so threads that the program started early follow its own.
  void ask_likely_threads() {
    constexpr int kGuesses = 1024;
    const size_t count = os::thread_count().value_or(0);
    const int first = os::process_id();
    for (int thread = first; thread < first + kGuesses && answers.size() < count; ++thread)
      ask(thread);
  }

  // Returns the number of threads that have yet to answer.
  size_t gather_answers() {
    const ParkedThread* const latest = parked_threads();
    for (const ParkedThread* parked = latest; parked != gathered_; parked = parked->next) {
      record(parked->thread);
    }
    gathered_ = latest;
    size_t awaited = 0;
    answers.for_each([&](Address, Answer answer) { awaited += answer == Answer::awaited ? 1 : 0; });
    return awaited;
  }

  // Drops the threads that can never answer. Returns whether one of the others is runnable.
  bool examine_silent_threads(bool closely) {
    bool runnable = false;
    answers.erase_if([&](Address key, Answer& answer) {
      const int thread = static_cast<int>(key);
      if (answer != Answer::awaited) return false;
      if (!os::thread_exists(thread)) return true;
      if (os::Worker::is_worker(thread)) answer = Answer::worker;  // it was only just starting
      if (!closely || runnable) return false;
      const os::ThreadState state = os::state_of(thread);
      if (state == os::ThreadState::inert) answer = Answer::inert;
      runnable = state == os::ThreadState::runnable;
      return false;
    });
    return runnable;
  }

  // Time is counted in naps, because a seccomp filter may have stopped the clock.
  void await_answers() {
    uint64_t silence = 0;
    for (size_t awaited = gather_answers(); awaited != 0 && skip_ == Skip::none;) {
      const uint64_t nap = std::min(100 * os::kMicrosecond + silence / 4, kLongestNap);
      await_parked(stopped_program_threads() + awaited, nap);
      waited_ += nap;
      if (const size_t left = gather_answers(); left < awaited) {
        awaited = left;
        silence = 0;
        continue;
      }
      silence += nap;
      const bool runnable = examine_silent_threads(silence > os::kMillisecond);
      awaited = gather_answers();
      const uint64_t patience =
          std::max(request_.patience, runnable ? kPatienceIfRunnable : kPatience);
      const bool too_long = silence > patience || waited_ > kLongestStop + request_.patience;
      if (awaited != 0 && too_long) fail(Skip::thread_did_not_stop);
    }
  }

  void list_threads() {
    const os::StoppedThreads so_far(stopped_program_threads());
    listed.clear();
    fail(skip_for_error(os::for_each_thread([&](int thread) {
      if (!listed.push(thread)) fail(Skip::out_of_memory);
    })));
  }

  // Stopped threads make no new ones, so the stop is complete once all that exist are stopped.
  void stop_unknown_threads(int caller) {
    for (int listing = 0; listing < kMaxListings && skip_ == Skip::none; ++listing) {
      list_threads();
      const size_t count = listed.size();
      const bool lists_caller = std::ranges::count(listed, caller) != 0;
      bool all_known = true;
      for (const int thread : listed) {
        all_known &= answers.find(thread) != nullptr || os::Worker::is_worker(thread);
        ask(thread);
      }
      if (all_known && !lists_caller) fail(Skip::no_proc);
      if (all_known && os::thread_count().value_or(count) == count && is_steady(count)) return;
      // In the /proc of another PID namespace, no number is that of a thread of ours.
      if (!lists_caller && listing >= 2) fail(Skip::no_proc);
      await_answers();
    }
    fail(Skip::thread_did_not_stop);
  }

  // A worker or a zombie that exited after it was listed could hide a new one from the count.
  static bool is_steady(size_t count) {
    size_t present = 0;
    answers.for_each([&](Address thread, Answer answer) {
      if (answer == Answer::stopped || os::thread_exists(static_cast<int>(thread))) ++present;
    });
    return present == count;
  }

  const StopRequest& request_;
  Skip skip_ = Skip::none;
  bool installed_ = false;
  size_t callers_ = 0;  // 1 if the caller is among the stopped threads
  uint64_t waited_ = 0;
  const ParkedThread* gathered_ = nullptr;
};

}  // namespace

StoppedWorld::StoppedWorld(const StopRequest& request, const StoppedThread& caller) {
  stopped.clear();
  answers.erase_if([](Address, Answer) { return true; });
  open_parking();
  Stopper stopper(request);
  skip_ = stopper.run(caller);
  const bool is_whole = request.all_threads && skip_ == Skip::none;
  may_open_.emplace(is_whole ? os::StoppedThreads::kAll : stopper.stopped_program_threads());
}

StoppedWorld::~StoppedWorld() { release_parked(); }

// NOLINTNEXTLINE(readability-convert-member-functions-to-static): valid only while this lives
std::span<const StoppedThread> StoppedWorld::threads() const {
  return {stopped.begin(), stopped.size()};
}

void forget_other_threads() {
  stopped_last_time.clear();
  silent_last_time.clear();
}

}  // namespace msgc::world
