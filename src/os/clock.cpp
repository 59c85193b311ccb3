#include "os/clock.h"

#include "os/module.h"
#include "os/syscall.h"

namespace msgc::os {
namespace {

constexpr uint64_t kLongestTick = 10 * kMillisecond;

// Not libc's clock_gettime, which another preloaded library may have replaced.
using ReadClock = int (*)(clockid_t, timespec*);
constinit ReadClock vdso_clock = nullptr;
using Clock = uint64_t (*)();
constinit Clock fake_clock = nullptr;

uint64_t read_clock(clockid_t clock) {
  timespec time{};
  if (const ReadClock read = load_relaxed(vdso_clock)) {
    read(clock, &time);
  } else {
    syscall(SYS_clock_gettime, clock, &time);
  }
  return time.tv_sec * kSecond + time.tv_nsec;
}

// The vDSO may fall back on the system call, and strict seccomp also turns off its time source.
bool may_read_exactly() { return seccomp_allows(SYS_clock_gettime, {CLOCK_MONOTONIC}); }

// For this clock, the vDSO only reads a word of memory.
uint64_t last_tick() { return read_clock(CLOCK_MONOTONIC_COARSE); }

uint64_t read_cpu_clock(clockid_t clock) {
  timespec time{};
  syscall(SYS_clock_gettime, clock, &time);
  return time.tv_sec * kSecond + time.tv_nsec;
}

}  // namespace

uint64_t process_cpu_time() { return read_cpu_clock(CLOCK_PROCESS_CPUTIME_ID); }
uint64_t thread_cpu_time() { return read_cpu_clock(CLOCK_THREAD_CPUTIME_ID); }

void replace_clock(uint64_t (*clock)()) { store_relaxed(fake_clock, clock); }

void find_fast_clock() {
  store_relaxed(vdso_clock,
                reinterpret_cast<ReadClock>(Module::vdso().find("__vdso_clock_gettime")));
}

uint64_t now() {
  if (const auto clock = load_relaxed(fake_clock)) [[unlikely]]
    return clock();
  return may_read_exactly() ? read_clock(CLOCK_MONOTONIC) : last_tick();
}

uint64_t now_rounded_up() {
  return may_read_exactly() ? read_clock(CLOCK_MONOTONIC) : now_roughly();
}

uint64_t now_roughly() { return last_tick() + kLongestTick; }

uint64_t microseconds_since_1970() {
  timespec time{};
  syscall(SYS_clock_gettime, CLOCK_REALTIME, &time);
  return (time.tv_sec * kSecond + time.tv_nsec) / kMicrosecond;
}

}  // namespace msgc::os
