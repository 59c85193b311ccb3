#include "boehm/runtime/threads.h"

#include <sys/auxv.h>
#include <sys/resource.h>

#include <climits>
#include <new>

#include "boehm/runtime/freed_bytes.h"
#include "boehm/runtime/messages.h"
#include "collector/exclusive.h"
#include "heap/thread_heap.h"
#include "os/clock.h"
#include "os/memory/address_map.h"
#include "os/memory/array.h"
#include "os/signals.h"

extern "C" void* __libc_stack_end;

char* GC_stackbottom = nullptr;

namespace msgc::boehm {

constinit thread_local Thread* current_thread = nullptr;
constinit int stop_signal = SIGPWR;
constinit int suspend_signal = SIGXCPU;

namespace {

constinit os::AddressMap<Thread*> threads;  // by handle
constinit os::Array<int> ids_to_stop;       // has room for every thread
constinit pthread_key_t exit_key = 0;

// For the main thread, libc would read /proc. The stack grows on demand, but without a gap. It is
// taken to end above the arrays of arguments and of the environment, in which programs store
// pointers. The kernel puts its random bytes between those arrays and their strings.
Range main_stack() {
  constexpr size_t kLargest = kGiB;
  rlimit limit{};
  if (getrlimit(RLIMIT_STACK, &limit) != 0) return {};
  const Address above_arrays =
      std::max<Address>(address_of(__libc_stack_end), getauxval(AT_RANDOM));
  const Address end = align_up(above_arrays, os::page_size());
  return {end - std::min<size_t>({limit.rlim_cur, kLargest, end}), end};
}

// libc allocates while it describes a thread, and the client may have routed that to this library.
// So the thread passes for a known one meanwhile, which is safe because the lock keeps collections
// away.
class Visit : Pinned {
 public:
  Visit() { current_thread = &placeholder_; }
  ~Visit() {
    heap::release_own_heap();
    current_thread = nullptr;
  }

 private:
  collector::Exclusive exclusive_;
  Thread placeholder_{};
};

// The calling thread is not known yet.
Range find_own_stack() {
  const bool is_main = os::thread_id() == os::process_id();
  if (is_main && main_stack().contains(address_of(__builtin_frame_address(0)))) return main_stack();
  const Visit visit;
  pthread_attr_t attributes;
  if (pthread_getattr_np(pthread_self(), &attributes) != 0) return is_main ? main_stack() : Range{};
  void* start = nullptr;
  size_t size = 0;
  pthread_attr_getstack(&attributes, &start, &size);
  pthread_attr_destroy(&attributes);
  return Range::of(start, size);
}

// A finished thread's handle may have been reused, so what is found may be another's record.
Thread& new_record() {
  const int id = os::thread_id();
  Thread* thread = find_thread(pthread_self());
  if (thread == nullptr) {
    thread = static_cast<Thread*>(os::allocate_metadata(sizeof(Thread)));
    if (thread == nullptr || !ids_to_stop.reserve(threads.size() + 1) ||
        threads.insert(pthread_self(), thread) == nullptr) {
      fail("GC_register_my_thread", "out of memory");
    }
  }
  if (thread->id != id) new (thread) Thread{};
  thread->handle = pthread_self();
  thread->id = id;
  thread->blocked_at = 0;
  return *thread;
}

Thread& enrol() {
  if (current_thread != nullptr) return *current_thread;
  const int saved_errno = errno;
  const Range stack = find_own_stack();
  const os::SignalSet ours = os::signal_bit(stop_signal) | os::signal_bit(suspend_signal);
  os::syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &ours, nullptr, sizeof ours);

  const collector::Exclusive exclusive;
  Thread& thread = new_record();
  thread.state = Thread::State::adopted;
  thread.primordial = false;
  thread.own_stack = stack;
  thread.stack_bottom = stack.end;
  current_thread = &thread;
  pthread_setspecific(exit_key, pointer_to(1));  // may allocate
  errno = saved_errno;
  return thread;
}

// The client's own key destructors may use the heap, so the thread leaves in the last round.
void on_thread_exit(void* round) {
  if (address_of(round) < PTHREAD_DESTRUCTOR_ITERATIONS - 1) {
    pthread_setspecific(exit_key, pointer_to(address_of(round) + 1));
  } else {
    withdraw_current_thread();
  }
}

}  // namespace

void Thread::set_bottom(Address bottom) {
  if (primordial) GC_stackbottom = pointer_to<char>(bottom);
  stack_bottom = bottom;
}

void adopt_current_thread() { enrol(); }

Thread& register_current_thread(Address stack_bottom) {
  Thread& thread = enrol();
  const collector::Exclusive exclusive;
  thread.state = Thread::State::registered;
  if (stack_bottom != 0) thread.set_bottom(stack_bottom);
  return thread;
}

// Once collections no longer stop a thread, it must not be able to allocate from its cache.
void withdraw_current_thread() {
  if (current_thread == nullptr) return;
  const collector::Exclusive exclusive;
  heap::release_own_heap();
  flush_freed_bytes();
  Thread& thread = *std::exchange(current_thread, nullptr);
  thread.state = Thread::State::finished;
  if (!thread.joinable) forget_thread(thread);
}

Range stack_of_current_thread() {
  return current_thread != nullptr ? current_thread->own_stack : find_own_stack();
}

void start_threads() {
  if (pthread_key_create(&exit_key, on_thread_exit) != 0) fail("GC_init", "no pthread key is left");
  Thread& thread = register_current_thread(address_of(GC_stackbottom));
  thread.primordial = true;
  thread.set_bottom(thread.stack_bottom);
}

Thread* find_thread(pthread_t handle) {
  Thread* const* const thread = threads.find(handle);
  return thread != nullptr ? *thread : nullptr;
}

void for_each_thread(FunctionRef<void(Thread&)> visit) {
  threads.for_each([&](Address /*handle*/, Thread* thread) { visit(*thread); });
}

void forget_thread(Thread& thread) {
  threads.erase(thread.handle);
  os::free_metadata(&thread, sizeof thread);
}

void forget_threads_after_fork() {
  threads.erase_if([](Address /*handle*/, Thread* thread) {
    if (thread == current_thread) return false;
    os::free_metadata(thread, sizeof *thread);
    return true;
  });
  if (current_thread != nullptr) current_thread->id = os::thread_id();
}

world::StopRequest threads_to_stop() {
  // A slow thread must not pass for a lack of memory. libgc waits for ever, but a thread that is
  // silent for this long probably waits for one that has stopped. And one that never registered has
  // not promised to leave the signal unblocked.
  constexpr uint64_t kForRegistered = 120 * os::kSecond;
  constexpr uint64_t kForAdopted = 5 * os::kSecond;
  uint64_t patience = kForRegistered;
  ids_to_stop.clear();
  for_each_thread([&](const Thread& thread) {
    if (!thread.is_stopped_by_collections()) return;
    (void)ids_to_stop.push(thread.id);
    if (thread.state == Thread::State::adopted && &thread != current_thread) patience = kForAdopted;
  });
  return {.signal = stop_signal,
          .all_threads = false,
          .threads = {ids_to_stop.begin(), ids_to_stop.size()},
          .patience = patience,
          .may_use_alternate_stacks = false};
}

}  // namespace msgc::boehm
