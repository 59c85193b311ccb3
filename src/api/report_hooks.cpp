// The functions that libmsgc.so defines only for the sake of report=. Without that option, each
// passes its call on or does nothing.

#include <spawn.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>

#include "api/libc/effects.h"
#include "collector/instance.h"
#include "os/signals.h"
#include "report/leak_reporter.h"
#include "report/process/annotations.h"
#include "report/process/launches.h"
#include "report/triggers/fatal_signals.h"
#include "report/triggers/refresher.h"

namespace msgc::api {
namespace {

using List = char* const*;

int spawn(auto next, pid_t* result, const char* path, auto... rest) {
  pid_t own = 0;
  pid_t* const process = result != nullptr ? result : &own;
  const int error = next(process, path, rest...);
  if (error == 0) report::note_launch(*process, path);
  return error;
}

// libc starts the shell by itself, and does not say which process that is.
void note_shell(const char* command) {
  if (!os::options().report_all) return;
  const auto mentions = [](const char* variable, std::string_view word) {
    const char* const value = std::getenv(variable);
    return value != nullptr && std::string_view(value).find(word) != std::string_view::npos;
  };
  if (!mentions("LD_PRELOAD", "libmsgc") || !mentions("MSGC_OPTIONS", "report=")) {
    report::note_launch(0, command);
  }
}

sighandler_t set_handler(auto next, int number, sighandler_t handler) {
  return report::handler_to_show(next(number, report::handler_to_install(number, handler)));
}

// Puts the reporter's handler in place of the default action, if the signal has that.
void stand_in_for_default(int number) {
  struct sigaction action {};
  if (report::handler_to_install(number, SIG_DFL) == SIG_DFL) return;
  if (sigaction(number, nullptr, &action) == 0 && action.sa_handler == SIG_DFL)
    sigaction(number, &action, nullptr);
}

__attribute__((constructor)) void start_report_hooks() {
  const int saved_errno = errno;
  the_collector.ensure_started();
  report::start_refresher(the_collector);
  for (int number = 1; number <= SIGTERM; ++number) stand_in_for_default(number);
  errno = saved_errno;
}

}  // namespace

MSGC_WRAPPER int posix_spawn(pid_t* process, const char* path,
                             const posix_spawn_file_actions_t* actions,
                             const posix_spawnattr_t* attributes, List arguments,
                             List environment) {
  return spawn(MSGC_NEXT(posix_spawn), process, path, actions, attributes, arguments, environment);
}

MSGC_WRAPPER int posix_spawnp(pid_t* process, const char* name,
                              const posix_spawn_file_actions_t* actions,
                              const posix_spawnattr_t* attributes, List arguments,
                              List environment) {
  return spawn(MSGC_NEXT(posix_spawnp), process, name, actions, attributes, arguments, environment);
}

// Their oldest versions run a file that has no #! line with the shell, and are left to libc.
__asm__(".symver posix_spawn, posix_spawn@@@GLIBC_2.15");
__asm__(".symver posix_spawnp, posix_spawnp@@@GLIBC_2.15");

MSGC_WRAPPER int system(const char* command) {
  note_shell(command);
  return MSGC_NEXT(system)(command);
}

MSGC_WRAPPER FILE* popen(const char* command, const char* mode) {
  note_shell(command);
  return MSGC_NEXT(popen)(command, mode);
}

MSGC_WRAPPER int daemon(int keeps_folder, int keeps_streams) noexcept {
  report::before_daemon();
  const int result = MSGC_NEXT(daemon)(keeps_folder, keeps_streams);
  report::after_daemon();
  return result;
}

MSGC_WRAPPER int sigaction(int number, const struct sigaction* action,
                           struct sigaction* old) noexcept {
  if (!os::options().report_all) return MSGC_NEXT(sigaction)(number, action, old);
  struct sigaction changed {};
  if (action != nullptr) {
    changed = *action;
    changed.sa_handler = report::handler_to_install(number, action->sa_handler);
    if (changed.sa_handler != action->sa_handler) changed.sa_flags = SA_RESTART | SA_ONSTACK;
  }
  const int result = MSGC_NEXT(sigaction)(number, action != nullptr ? &changed : nullptr, old);
  if (result == 0 && old != nullptr &&
      report::handler_to_show(old->sa_handler) != old->sa_handler) {
    *old = {};
  }
  return result;
}

// The kernel's structure is not libc's, and only libc can give a handler its way back.
long effect::set_raw_action(Call& call) {
  if (call() != 0) return -1;
  if (call.words[1] != 0) stand_in_for_default(call.integer(0));
  if (auto* const old = call.pointer<os::SignalAction>(2)) {
    const auto handler = reinterpret_cast<sighandler_t>(reinterpret_cast<void*>(old->handler));
    if (report::handler_to_show(handler) != handler) *old = {};
  }
  return 0;
}

MSGC_WRAPPER sighandler_t signal(int number, sighandler_t handler) noexcept {
  return set_handler(MSGC_NEXT(signal), number, handler);
}

// What signal means in a program that is compiled as strict ISO C.
MSGC_WRAPPER sighandler_t __sysv_signal(int number, sighandler_t handler) noexcept {
  return set_handler(MSGC_NEXT(__sysv_signal), number, handler);
}

MSGC_WRAPPER void __lsan_ignore_object(const void* pointer) { report::ignore_object(pointer); }
MSGC_WRAPPER void __lsan_disable() { ++report::ignoring_depth; }
MSGC_WRAPPER void __lsan_enable() { --report::ignoring_depth; }

}  // namespace msgc::api
