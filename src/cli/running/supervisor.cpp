#include "cli/running/supervisor.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <cstdio>

#include "cli/error.h"
#include "cli/running/processes.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

// Job control is left alone, so that the shell sees this process stop along with the program.
sigset_t relayed_signals() {
  sigset_t signals;
  sigfillset(&signals);
  for (const int number : {SIGTSTP, SIGTTIN, SIGTTOU, SIGCONT}) sigdelset(&signals, number);
  return signals;
}

// Reaps whatever has ended. Returns whether any child is left.
bool reap(Outcome& outcome, bool& program_ended) {
  for (;;) {
    int status = 0;
    const pid_t pid = waitpid(-1, &status, WNOHANG);
    if (pid <= 0) return pid == 0;
    if (pid == outcome.pid) {
      outcome.status = status;
      program_ended = true;
    }
  }
}

void relay(const siginfo_t& signal, pid_t program) {
  // What the terminal sends goes to the whole process group, so the program has it already. Its
  // hang-up, though, goes only to the leader of the session.
  const bool hang_up = signal.si_signo == SIGHUP && getsid(0) == getpid();
  if (signal.si_code == SI_KERNEL && !hang_up && getpgid(program) == getpgrp()) return;
  if (signal.si_signo == SIGCHLD || signal.si_pid == program) return;
  if (signal.si_code == SI_QUEUE) {
    sigqueue(program, signal.si_signo, signal.si_value);
  } else {
    kill(program, signal.si_signo);
  }
}

bool asks_to_stop(int number) {
  return number == SIGINT || number == SIGTERM || number == SIGHUP || number == SIGQUIT;
}

using Clock = std::chrono::steady_clock;

// Nothing if the time is up. The signal is 0 if the wait was interrupted.
std::optional<siginfo_t> await_signal(const sigset_t& signals, Clock::time_point deadline) {
  const long left = std::chrono::nanoseconds(deadline - Clock::now()).count();
  if (left <= 0) return {};
  const timespec timeout = {left / 1'000'000'000, left % 1'000'000'000};
  siginfo_t signal{};
  sigtimedwait(&signals, &signal, &timeout);
  return signal;
}

// The program has ended. Those of its descendants that have lost their parents are our children.
void await_children(const sigset_t& signals, std::optional<double> wait_seconds, bool is_daemon,
                    Outcome& outcome) {
  constexpr double kUsualWait = 3, kForEver = 1e9;
  const double seconds = wait_seconds.value_or(is_daemon ? kForEver : kUsualWait);
  const auto deadline = Clock::now() + std::chrono::milliseconds(static_cast<long>(1000 * seconds));
  if (is_daemon && !wait_seconds) {
    std::fprintf(stderr, "msgc: the program is now a daemon; signals to process %d go to it\n",
                 getpid());
  }
  for (bool ended = true; outcome.left_children; outcome.left_children = reap(outcome, ended)) {
    const std::optional<siginfo_t> signal = await_signal(signals, deadline);
    if (!signal || (!is_daemon && asks_to_stop(signal->si_signo))) return;
    if (!is_daemon || signal->si_signo == 0) continue;
    outcome.was_asked_to_stop |= asks_to_stop(signal->si_signo);
    for (const int child : children_of(getpid())) relay(*signal, child);
  }
}

}  // namespace

Outcome supervise(const Program& program, std::optional<double> wait_seconds,
                  const std::function<bool(int pid)>& has_detached) {
  const sigset_t signals = relayed_signals();
  sigset_t inherited_mask;
  sigprocmask(SIG_BLOCK, &signals, &inherited_mask);
  const sighandler_t inherited_action = std::signal(SIGCHLD, SIG_DFL);
  prctl(PR_SET_CHILD_SUBREAPER, 1);

  Outcome outcome{.pid = fork()};
  if (outcome.pid < 0) throw Error::from_errno("cannot start a process");
  if (outcome.pid == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);  // the one signal that cannot be relayed
    std::signal(SIGCHLD, inherited_action);
    sigprocmask(SIG_SETMASK, &inherited_mask, nullptr);
    try {
      program.execute();
    } catch (const Error& error) {
      std::fprintf(stderr, "msgc: %s\n", printable(error.what()).c_str());
      _exit(error.status());
    }
  }

  bool ended = false;
  while (!ended) {
    siginfo_t signal;
    if (sigwaitinfo(&signals, &signal) > 0) {
      relay(signal, outcome.pid);
      outcome.was_asked_to_stop |= asks_to_stop(signal.si_signo);
    }
    outcome.left_children = reap(outcome, ended);
  }
  if (outcome.left_children)
    await_children(signals, wait_seconds, has_detached(outcome.pid), outcome);
  // A signal that was meant for the program must not cut the report short.
  const timespec no_wait{};
  while (sigtimedwait(&signals, nullptr, &no_wait) > 0) continue;
  sigprocmask(SIG_SETMASK, &inherited_mask, nullptr);
  return outcome;
}

void end_like(const Outcome& outcome) {
  if (WIFEXITED(outcome.status)) std::exit(WEXITSTATUS(outcome.status));
  const int number = WTERMSIG(outcome.status);
  prctl(PR_SET_DUMPABLE, 0);  // a core dump of ours would replace the program's
  std::signal(number, SIG_DFL);
  raise(number);
  std::exit(128 + number);
}

}  // namespace msgc::cli
