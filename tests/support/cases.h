// Black-box test cases in C or C++, each run in a process of its own:
//
//   CASE(survives_in_static_data) { plant_victim(&slot); expect_survival(); }
//
// A program made of cases uses only libc and finds msgc by name, so it runs on any allocator.
// Cases.cmake in this folder turns each case into a CTest test.
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

// Stand-ins, for the build on Debian 11.
#if !__GLIBC_PREREQ(2, 34)
#define close_range(first, last, flags) syscall(SYS_close_range, first, last, flags)
#define _Fork() ((pid_t)syscall(SYS_fork))
#define mallinfo2 mallinfo
#endif

#define NOINLINE __attribute__((noinline))
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

// Must start a line, where CMake finds it. A SOAK_CASE gets the label `soak`.
#define CASE(name)                                                 \
  static void case_##name(void);                                   \
  __attribute__((constructor)) static void register_##name(void) { \
    register_case(#name, case_##name);                             \
  }                                                                \
  static void case_##name(void)
#define SOAK_CASE(name) CASE(name)
void register_case(const char* name, void (*body)(void));

#define CHECK(condition) ((condition) ? (void)0 : fail("%s:%d: %s", __FILE__, __LINE__, #condition))
// Compares two integers, and prints both if the comparison is false.
#define CHECK_THAT(left, comparison, right)                                                   \
  do {                                                                                        \
    const long long left_value = (long long)(left), right_value = (long long)(right);         \
    if (!(left_value comparison right_value)) {                                               \
      fail("%s:%d: %s %s %s (%lld and %lld)", __FILE__, __LINE__, #left, #comparison, #right, \
           left_value, right_value);                                                          \
    }                                                                                         \
  } while (0)

__attribute__((noreturn, format(printf, 1, 2))) void fail(const char* format, ...);
// For a machine that lacks what the case is about. CTest shows the case as skipped.
__attribute__((noreturn)) void skip_case(const char* reason);
void skip_on_gvisor(const char* reason);
bool on_gvisor(void);

// Makes the compiler assume that the memory at `pointer` is read and written.
static inline void escape(const void* pointer) { __asm__ volatile("" : : "r"(pointer) : "memory"); }

// Starts this case again in a new image, with `options` added to MSGC_OPTIONS and whatever limits
// the process has by now. In that image it returns, and was_restarted() is true.
void restart_with_options(const char* options);
bool was_restarted(void);

struct child_outcome {
  int status;         // as from waitpid
  char errors[4096];  // the start of what it wrote to standard error
};
// Runs `body` in a forked child, which then exits with 0.
struct child_outcome run_in_child(void (*body)(void));
// The same, and fails unless the child exits with 0.
void expect_clean_run_in_child(void (*body)(void));
// Waits for `child` and fails unless it exited with 0.
void expect_clean_exit(int child);

pthread_t start_thread(void* (*body)(void*), void* argument);
void* join_thread(pthread_t thread);

// A one-way flag between threads; zero is "not set". Both calls are async-signal-safe.
struct flag {
  int is_set;
};
void set_flag(struct flag* flag);
void await_flag(struct flag* flag);
bool flag_is_set(const struct flag* flag);

// Private, anonymous, readable and writable.
void* map_memory(size_t size);

double now_ms(void);
// A field of /proc/self/status, such as "VmRSS" (in KiB) or "Threads".
long process_status(const char* field);

// A seeded generator; any state will do.
uint64_t next_random(uint64_t* state);

#ifdef __cplusplus
}
#endif
