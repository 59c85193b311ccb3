#include "collector/allocation/stale_words.h"

#include "heap/thread_heap.h"

namespace msgc::collector {
namespace {

constexpr int64_t kInterval = 64 * kKiB;
// Taking back up to this much of what was given up is not growth.
constexpr int64_t kWidestSwing = 4 * kMiB;
// In a row, so that they include each step of whatever the program repeats. One of more than a KiB
// counts as several.
constexpr size_t kAllocations = 8;

struct Clearing {
  int64_t held_before;  // what the thread's heap had taken and not got back, at the last round
  size_t left;
  bool closed_fast_path;
};
constinit thread_local Clearing clearing{};

}  // namespace

void schedule_clearing() {
  heap::ThreadState& thread = heap::this_thread;
  if (thread.own == nullptr || clearing.left != 0) return;
  if (std::exchange(clearing.closed_fast_path, false)) thread.allocating = thread.own;
  const auto held = static_cast<int64_t>(load_relaxed(thread.own->allocated_bytes) -
                                         load_relaxed(thread.own->returned_bytes));
  clearing.held_before = std::min(clearing.held_before, held + kWidestSwing);
  if (held - clearing.held_before < kInterval) return;
  clearing = {held, kAllocations, thread.allocating == thread.own};
  thread.allocating = &heap::shared_heap;
}

bool take_due_clearing(size_t size) {
  if (clearing.left == 0) return false;
  clearing.left -= std::min(clearing.left, 1 + size / kKiB);
  // A larger block may have pages that the program never touches.
  return size < heap::kMaxTabledSize;
}

}  // namespace msgc::collector
