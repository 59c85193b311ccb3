// The slow paths of allocation: where the heap meets the pacer and the observers. The fast paths
// are heap::try_allocate and heap::try_free. Nothing here changes errno.
#pragma once

#include "collector/collector.h"
#include "heap/object.h"
#include "heap/thread_cache.h"

namespace msgc::collector {

struct Request {
  size_t size;
  heap::Kind kind = heap::kMallocKind;
  size_t alignment = 16;  // a power of two
  bool zeroed = false;    // even if the kind is not cleared
};

// Null if memory has run out even after a collection.
void* allocate(Collector& collector, const Request& request);

// The object that starts at `pointer`, which is in the heap and which the program passed to
// `function`. Aborts on misuse, and notices hidden pointers. Returns no object if it has been
// reclaimed already.
heap::Object claim(Collector& collector, void* pointer, const char* function);

// Frees an object of any kind. `pointer` is in the heap.
void free(Collector& collector, void* pointer);
void free(Collector& collector, const heap::Object& claimed);

// Resizes a claimed object without moving it, if that can be done and wastes little.
bool resize_in_place(Collector& collector, const heap::Object& object, size_t size);

// As realloc, for a pointer in the heap and a size above 0. The kind is kept.
void* reallocate(Collector& collector, void* pointer, size_t size);

// Sees allocations. Once there is one, heap::try_allocate always fails, so that every allocation
// is counted.
class Sampler {
 public:
  // The number of bytes that this thread may allocate before its next sample; 0 samples them all.
  virtual size_t next_interval() = 0;
  // Runs on the allocating thread with no lock held; what it allocates itself is not sampled. To
  // hear of the object's end, pass it to heap::watch. A watched object that is resized in place is
  // reported as freed and allocated again.
  virtual void on_sample(void* object, size_t size) = 0;

 protected:
  ~Sampler() = default;
};

// Call from start_client. If it `samples_all`, every block is handed out zeroed, so that what its
// slot held before cannot hide a leak.
void set_sampler(Sampler& sampler, bool samples_all = false);

// Always 0 without a sampler.
MSGC_INTERNAL extern constinit thread_local size_t bytes_before_sample;

// What takes the place of heap::try_allocate between samples.
MSGC_INLINE void* try_allocate_unsampled(size_t size, heap::SizeClass size_class) {
  const size_t left = bytes_before_sample;
  if (size >= left) return nullptr;
  void* const slot = heap::this_thread.freeing->kinds[heap::kMallocKind].bins[size_class].pop();
  if (slot != nullptr) bytes_before_sample = left - size;
  return slot;
}

// Whether a block may change its size without a call to resize_in_place.
MSGC_INLINE bool may_resize_unseen() {
  return heap::this_thread.allocating == heap::this_thread.freeing;
}

}  // namespace msgc::collector
