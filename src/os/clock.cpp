#include "os/clock.h"

#include "os/seccomp.h"

namespace msgc::os {

uint64_t now() {
  timespec time{};
  // The vDSO falls back on the system call, and strict seccomp also turns off its time source.
  if (seccomp_allows(SYS_clock_gettime, {CLOCK_MONOTONIC})) clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * kSecond + time.tv_nsec;
}

}  // namespace msgc::os
