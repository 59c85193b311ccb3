// Collections that go on beside a case.
#pragma once

#include "support/survival.h"

// Another thread collects over and over. Stopping it fails unless it has.
void start_collecting(void);
void stop_collecting(void);

// Between these, the world is being stopped, and all threads but the caller are or soon will be.
// The collecting thread blocks the program's signals, unless `takes_signals`.
void begin_long_stop(bool takes_signals);
void end_long_stop(void);

// Wait until the thread whose id will be at `id` is asleep in a call of its own; or in a stop.
void await_sleeping(const int* id);
void await_stopped(const int* id);

// A system call that passes no wrapper. Returns the kernel's result.
static inline long inline_syscall4(long number, long first, long second, long third, long fourth) {
  register long in_r10 __asm__("r10") = fourth;
  register long in_r8 __asm__("r8") = 0;
  __asm__ volatile("syscall"
                   : "+a"(number)
                   : "D"(first), "S"(second), "d"(third), "r"(in_r10), "r"(in_r8)
                   : "rcx", "r11", "memory");
  return number;
}
static inline long inline_syscall(long number, long first, long second, long third) {
  return inline_syscall4(number, first, second, third, 0);
}
