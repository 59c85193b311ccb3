#include "os/clock.h"

#include "os/syscall.h"

namespace msgc::os {

// Not libc's clock_gettime, which another preloaded library may have replaced.
uint64_t now() {
  timespec time{};
  syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &time);
  return time.tv_sec * kSecond + time.tv_nsec;
}

}  // namespace msgc::os
