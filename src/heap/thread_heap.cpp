#include "heap/thread_heap.h"

#include <pthread.h>
#include <new>

#include "heap/bins.h"
#include "heap/pool.h"
#include "heap/shelf.h"
#include "os/memory/metadata.h"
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

void empty_cache(ThreadHeap& heap) {
  empty_bins(heap);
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
    if (heap.added_bin_bytes > kMaxWarmBinBytes) close_enlarged_bins(heap);
    share_blocks(heap, Sharing::listed);
  } else {
    empty_cache(heap);
  }
  add_to_parked(heap);
}

void on_thread_exit(void* /*heap*/) {
  const os::NoStop no_stop;
  ThreadHeap* const heap = this_thread.own;
  this_thread = {&shared_heap, &shared_heap, nullptr, 0, 0, true};
  if (heap != nullptr) park(*heap);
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
  ThreadHeap* const heap = adopt_or_create();
  // The child of a vfork runs on its parent's thread-local variables, under an id that will vanish.
  if (heap == nullptr || this_thread.exited || os::borrows_parents_memory()) return heap;
  this_thread.own = this_thread.freeing = heap;
  if (registry.fast_allocation) this_thread.allocating = heap;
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
    empty_cache(*heap);
  if (this_thread.own != nullptr) empty_cache(*this_thread.own);
}

void recover_from_idle_threads(bool from_all, FunctionRef<bool(int)> is_stopped) {
  for_each_heap([&](ThreadHeap& heap) {
    const bool was_emptied = heap.idle && !load_relaxed(heap.active);
    const bool was_active = load_relaxed(heap.active);
    heap.idle = from_all || !was_active;
    store_relaxed(heap.active, false);
    if (!heap.idle) return;
    const int thread = load_relaxed(heap.thread);
    if (thread == 0) {
      const os::Guard guard(registry.lock);
      if (heap.thread == 0 && !was_emptied) empty_cache(heap), close_enlarged_bins(heap);
    } else if (is_stopped(thread)) {
      for_each_bin(heap, [](Bin& bin, Kind, SizeClass) { steal_from_bin(bin); });
      if (!was_active) refund_enlarged_bins(heap);
    } else if (thread > 0 && !os::thread_exists(thread)) {
      park(heap);  // it first allocated after its destructors had run
    }
  });
}

bool other_threads_have_caches() {
  bool found = false;
  for_each_heap([&](const ThreadHeap& heap) {
    found |= &heap != this_thread.own && load_relaxed(heap.thread) != 0;
  });
  return found;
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
      heap.thread = 0;
      add_to_parked(heap);
    }
  });
}

}  // namespace msgc::heap
