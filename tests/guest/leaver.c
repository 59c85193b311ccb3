// Leaks, collects, does what its arguments say, and exits with 7.

#include <dlfcn.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { kStatus = 7 };

static void close_standard_error(void) { close(STDERR_FILENO); }

static void forbid_opening(void) {
  struct sock_filter steps[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_openat, 0, 1),
      BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
      prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, steps}) != 0) {
    abort();
  }
}

static void use_every_descriptor(void) {
  setrlimit(RLIMIT_NOFILE, &(struct rlimit){32, 32});
  while (dup(STDOUT_FILENO) >= 0) continue;
}

static void fork_and_wait(void) {
  if (fork() == 0) _exit(0);
  wait(NULL);
}

static void vfork_and_wait(void) {
  if (vfork() == 0) _exit(0);
  wait(NULL);
}

static void* keep_in_tls(void* unused) {
  static __thread void* volatile kept;
  kept = malloc(1 << 20);
  return kept ? unused : NULL;
}

// Without guards between them, the kernel joins their stacks into one mapping.
static void run_threads_to_their_end(void) {
  pthread_t threads[4];
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setguardsize(&attributes, 0);
  for (int i = 0; i < 4; i++) pthread_create(&threads[i], &attributes, keep_in_tls, NULL);
  for (int i = 0; i < 4; i++) pthread_join(threads[i], NULL);
}

static void obey(const char* order) {
  if (strcmp(order, "_exit") == 0) _exit(kStatus);
  if (strcmp(order, "_Exit") == 0) _Exit(kStatus);
  if (strcmp(order, "quick_exit") == 0) quick_exit(kStatus);
  if (strcmp(order, "exit_group") == 0) syscall(SYS_exit_group, kStatus);
  if (strcmp(order, "fork") == 0) fork_and_wait();
  if (strcmp(order, "vfork") == 0) vfork_and_wait();
  if (strcmp(order, "threads") == 0) run_threads_to_their_end();
  if (strcmp(order, "chdir") == 0 && chdir("/") != 0) abort();
  if (strcmp(order, "setuid") == 0 && setuid(65534) != 0) abort();
  if (strcmp(order, "sandbox") == 0) forbid_opening();
  if (strcmp(order, "exhaust") == 0) use_every_descriptor();
  if (strcmp(order, "close_at_exit") == 0) atexit(close_standard_error);
  if (strcmp(order, "retitle") == 0) {
    for (char** entry = environ; *entry; entry++) memset(*entry, 'x', strlen(*entry));
  }
}

int main(int argc, char** argv) {
  for (int i = 0; i < 1000; i++) {
    void* volatile lost = malloc(1000);
    (void)lost;
  }
  ((void (*)(void))dlsym(RTLD_DEFAULT, "msgc_collect"))();
  for (int i = 1; i < argc; i++) obey(argv[i]);
  return kStatus;
}
