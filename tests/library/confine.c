// Usage: confine NUMBER... -- COMMAND...
// Runs COMMAND under a seccomp filter that kills for any system call but those, as systemd does.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

int main(int argc, char** argv) {
  static struct sock_filter steps[BPF_MAXINSNS] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0)};
  unsigned short count = 1;
  int next = 1;
  for (; next < argc && strcmp(argv[next], "--") != 0 && count < BPF_MAXINSNS - 3; next++) {
    const unsigned number = strtoul(argv[next], NULL, 10);
    steps[count++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ, number, 0, 1);
    steps[count++] = (struct sock_filter)BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW);
  }
  steps[count++] = (struct sock_filter)BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS);
  const struct sock_fprog filter = {count, steps};
  if (next + 1 < argc && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
      prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0) {
    execvp(argv[next + 1], argv + next + 1);
  }
  perror("confine");
  return 2;
}
