// What the workload programs share. Each is run as PROGRAM WORKLOAD [NUMBER]...
#pragma once

#include <dlfcn.h>

#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <span>

namespace workload {

inline constexpr size_t kKiB = 1024;
inline constexpr size_t kMiB = 1024 * kKiB;

using Numbers = std::span<const size_t>;

struct Entry {
  const char* name;
  size_t number_count;
  void (*run)(Numbers numbers);
};

// Runs the entry that the command line names, after reporting which library defines `allocator`.
int run_main(int count, char** arguments, const char* allocator,
             std::initializer_list<Entry> entries);

[[noreturn]] void fail(const char* problem);

inline void check(bool condition, const char* problem) {
  if (!condition) [[unlikely]] {
    fail(problem);
  }
}

// Gives the driver a figure for its tables.
void report(const char* metric, double value);

double now_ms();
double resident_bytes();
double peak_resident_bytes();

// Runs `work` on the main thread and on `count` - 1 others, each with its own index.
void on_threads(size_t count, void (*work)(size_t index));

// A function of libmsgc.so, or null when the program runs on another allocator.
template <typename Function>
Function* if_loaded(const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_DEFAULT, name));
}

// A linear congruential generator: one multiplication, so that it does not hide the allocator.
class Random {
 public:
  explicit Random(uint64_t seed) : state_(seed) {}

  // For a bound of at most 2^32.
  size_t below(size_t bound) {
    state_ = state_ * 6364136223846793005U + 1442695040888963407U;
    return ((state_ >> 32) * bound) >> 32;
  }

  size_t between(size_t least, size_t most) { return least + below(most - least + 1); }

  // From `least` up to `least << doublings`, with each doubling as likely as the next.
  size_t skewed(size_t least, size_t doublings) {
    const size_t base = least << below(doublings);
    return base + below(base);
  }

 private:
  uint64_t state_;
};

}  // namespace workload
