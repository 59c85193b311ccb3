#include "boehm/runtime/freed_bytes.h"

#include <atomic>

namespace msgc::boehm {
namespace {

constinit std::atomic<Word> all_recycled{0};
constinit std::atomic<Word> other_freed_bytes{0};
constinit thread_local Word recycled_by_thread = 0;

}  // namespace

void count_explicit_free(size_t size, bool recycled) {
  constexpr Word kBatch = 16 * kKiB;
  if (!recycled) {
    other_freed_bytes += size;
  } else if ((recycled_by_thread += size) >= kBatch) {
    flush_freed_bytes();
  }
}

void flush_freed_bytes() { all_recycled += std::exchange(recycled_by_thread, 0); }

Word recycled_bytes() { return all_recycled + recycled_by_thread; }
Word freed_bytes() { return recycled_bytes() + other_freed_bytes; }

}  // namespace msgc::boehm
