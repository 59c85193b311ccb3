#include "heap/thread_heap.h"

#include <pthread.h>
#include <new>

#include "heap/bins.h"
#include "heap/pool.h"
#include "heap/shelf.h"
#include "os/memory/metadata.h"
#include "os/memory/pages.h"
#include "os/memory/zone.h"
#include "os/syscall.h"
#include "os/threads/lock.h"
#include "os/threads/threads.h"

namespace msgc::heap {

constinit thread_local ThreadState this_thread{&shared_heap, &shared_heap, nullptr, 0, 0, false};

namespace {

// This many parked heaps keep their caches, so that a short-lived thread starts warm.
constexpr size_t kMaxWarmHeaps = 8;
constexpr size_t kMaxWarmBinBytes = kMiB;  // that one of them holds back from the threads that run

// The heaps that are made after this many share blocks at first.
constexpr size_t kFewHeaps = 8;
constexpr uint8_t kSurveysUntilIdle = 2;

struct Registry {
  os::Lock lock{os::Rank::thread_heap_list};
  std::atomic<ThreadHeap*> all{nullptr};
  size_t count = 0;
  ThreadHeap* parked = nullptr;
  size_t parked_count = 0;
  bool fast_allocation = true;
  std::optional<pthread_key_t> exit_key;
};
constinit Registry registry;

void close_cache(ThreadHeap& heap) {
  close_bins(heap);
  share_blocks(heap, Sharing::all);
}

void set_thread(ThreadHeap& heap, int thread) {
  const os::Guard guard(heap.lock);
  store_relaxed(heap.thread, thread);
}

void add_to_parked(ThreadHeap& heap) {
  heap.next_parked = std::exchange(registry.parked, &heap);
  ++registry.parked_count;
}

void park(ThreadHeap& heap) {
  const os::Guard guard(registry.lock);
  set_thread(heap, 0);
  if (registry.parked_count < kMaxWarmHeaps) {
    if (bin_capacity(heap) > kMaxWarmBinBytes) close_bins(heap);
    share_blocks(heap, Sharing::listed);
  } else {
    close_cache(heap);
  }
  add_to_parked(heap);
}

// A thread that first allocates after its destructors have run never gives its heap back.
void park_if_abandoned(ThreadHeap& heap, int thread) {
  if (thread > 0 && !os::thread_exists(thread)) park(heap);
}

void on_thread_exit(void* /*heap*/) {
  const os::NoStop no_stop;
  ThreadHeap* const heap = this_thread.own;
  this_thread = {&shared_heap, &shared_heap, nullptr, 0, 0, true};
  if (heap != nullptr) park(*heap);
}

void open_fast_paths(ThreadHeap& heap) {
  this_thread.own = this_thread.freeing = &heap;
  if (registry.fast_allocation) this_thread.allocating = &heap;
}

// For a stopped thread, whose bins could otherwise fill again with nobody paying for them. Its next
// call takes a slow path, and closes them. One that it is in the middle of is not affected.
void take_budget_back(ThreadHeap& heap, Address thread_pointer) {
  auto& state =
      *pointer_to<ThreadState>(thread_pointer + address_of(&this_thread) - arch::thread_pointer());
  refund_bins(heap);
  if (state.own == &heap) state.allocating = state.freeing = &shared_heap;
}

// The slot that stealing leaves behind holds nothing but its stamp.
void release_top_slot(const Bin& bin, size_t size) {
  if (bin.top == bin.bottom) return;
  const Address slot = address_of(bin.top[-1]);
  const Range pages{align_up(slot + kGranule, os::page_size()),
                    align_down(slot + size, os::page_size())};
  if (!pages.empty()) os::release_pages(pages);
}

ThreadHeap* adopt_or_create() {
  const os::NoStop no_stop;
  const os::Guard guard(registry.lock);
  if (pthread_key_t key; !registry.exit_key && pthread_key_create(&key, on_thread_exit) == 0)
    registry.exit_key = key;
  ThreadHeap* heap = registry.parked;
  if (heap != nullptr) {
    registry.parked = heap->next_parked;
    --registry.parked_count;
  } else {
    heap = static_cast<ThreadHeap*>(os::allocate_metadata(sizeof(ThreadHeap)));
    if (heap == nullptr) return nullptr;
    new (&heap->lock) os::Lock(os::Rank::thread_heap);
    heap->has_shelves = true;
    heap->is_one_of_many = ++registry.count > kFewHeaps;
    heap->next = registry.all;
    registry.all = heap;
  }
  // Under a seccomp filter the id may be an error number, which is no thread's, and not 0.
  set_thread(*heap, os::thread_id());
  store_relaxed(heap->active, true);
  return heap;
}

}  // namespace

void disable_fast_allocation() { registry.fast_allocation = false; }

ThreadHeap* HeapLease::acquire() {
  if (ThreadHeap* const own = this_thread.own) {
    const os::NoStop no_stop;
    close_bins(*own);
    open_fast_paths(*own);
    return own;
  }
  ThreadHeap* const heap = adopt_or_create();
  // The child of a vfork runs on its parent's thread-local variables, under an id that will vanish.
  if (heap == nullptr || this_thread.exited || os::borrows_parents_memory()) return heap;
  open_fast_paths(*heap);
  if (registry.exit_key) pthread_setspecific(*registry.exit_key, heap);  // may allocate
  return heap;
}

void release_own_heap() {
  const bool exited = this_thread.exited;
  on_thread_exit(nullptr);
  this_thread.exited = exited;
}

void HeapLease::give_back() {
  const os::NoStop no_stop;
  if (heap_ != nullptr) park(*heap_);
}

void for_each_heap(FunctionRef<void(ThreadHeap&)> visit) {
  for (ThreadHeap* heap = registry.all; heap != nullptr; heap = heap->next) visit(*heap);
}

void empty_unused_caches() {
  const os::NoStop no_stop;
  const os::Guard guard(registry.lock);
  for (ThreadHeap* heap = registry.parked; heap != nullptr; heap = heap->next_parked)
    if (bin_capacity(*heap) != 0 || heap->has_unpaid_bins) close_cache(*heap);
  if (this_thread.own == nullptr) return;
  empty_bins(*this_thread.own);
  share_blocks(*this_thread.own, Sharing::all);
}

void recover_from_idle_threads(bool from_all, FindStopped find_stopped) {
  for_each_heap([&](ThreadHeap& heap) {
    const bool was_emptied = heap.idle && !load_relaxed(heap.active);
    const bool was_active = load_relaxed(heap.active);
    heap.idle = from_all || !was_active;
    store_relaxed(heap.active, false);
    if (!heap.idle) return;
    const int thread = load_relaxed(heap.thread);
    if (thread == 0) {
      const os::Guard guard(registry.lock);
      if (heap.thread == 0 && !was_emptied) close_cache(heap);
    } else if (const Address thread_pointer = find_stopped(thread)) {
      for_each_bin(heap, [](Bin& bin, Kind, SizeClass) { steal_from_bin(bin); });
      if (!was_active) take_budget_back(heap, thread_pointer);
    } else {
      park_if_abandoned(heap, thread);
    }
  });
}

CacheSurvey survey_caches() {
  CacheSurvey survey;
  for_each_heap([&](ThreadHeap& heap) {
    const size_t cached = bin_capacity(heap) != 0 ? cached_bytes(heap) : 0;
    const uint64_t fingerprint = cached + load_relaxed(heap.allocated_bytes);
    const bool is_quiet = std::exchange(heap.fingerprint, fingerprint) == fingerprint;
    heap.quiet_surveys = is_quiet ? std::min<int>(heap.quiet_surveys + 1, kSurveysUntilIdle) : 0;
    (heap.quiet_surveys == kSurveysUntilIdle ? survey.idle_bytes : survey.busy_bytes) += cached;
  });
  return survey;
}

void empty_stopped_caches(bool of_all, FindStopped find_stopped) {
  for_each_heap([&](ThreadHeap& heap) {
    if (!of_all && heap.quiet_surveys != kSurveysUntilIdle) return;
    const int thread = load_relaxed(heap.thread);
    if (thread == 0) {
      const os::Guard guard(registry.lock);
      if (heap.thread == 0) close_cache(heap);
    } else if (const Address thread_pointer = find_stopped(thread)) {
      for_each_bin(heap, [](Bin& bin, Kind, SizeClass size_class) {
        steal_from_bin(bin);
        release_top_slot(bin, kLayouts[size_class].size);
      });
      share_blocks(heap, Sharing::all);
      take_budget_back(heap, thread_pointer);
    } else {
      park_if_abandoned(heap, thread);
    }
  });
}

bool caches_are_worth_a_stop() {
  constexpr size_t kWorthAStop = 16 * kKiB;
  const size_t own = this_thread.own != nullptr ? bin_capacity(*this_thread.own) : 0;
  const size_t threads = excess(load_relaxed(registry.count), load_relaxed(registry.parked_count));
  return excess(bin_capacity(), own) > threads * kWorthAStop;
}

void park_heaps_of_parent() {
  for_each_heap([](ThreadHeap& heap) {
    if (&heap == this_thread.own) {
      heap.thread = os::thread_id();
    } else if (heap.thread != 0) {
      // The slots that are dropped here are unreachable, and will be reclaimed.
      if (std::exchange(heap.reshaping_bin, false)) {
        for_each_bin(heap, [](Bin& bin, Kind, SizeClass) { bin = {}; });
      }
      refund_bins(heap);
      heap.thread = 0;
      add_to_parked(heap);
    }
  });
}

}  // namespace msgc::heap
