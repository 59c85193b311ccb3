#include "api/libc/process.h"

#include <linux/seccomp.h>
#include <sched.h>
#include <sys/prctl.h>

#include "api/foreign.h"
#include "api/libc/effects.h"
#include "collector/instance.h"
#include "os/sandbox/seccomp.h"
#include "os/threads/no_stop.h"
#include "os/threads/worker.h"
#include "report/output/statistics_file.h"
#include "report/triggers/refresher.h"
#include "roots/kernel.h"

namespace msgc::api {
namespace {

// The child of a vfork, as against that of a clone which has memory of its own.
bool shares_parent_memory() {
  constexpr int kCompareMemory = 1;
  if (the_collector.in_known_process()) return false;
  const long parent = os::syscall(SYS_getppid);
  return os::syscall(SYS_kcmp, os::process_id(), parent, kCompareMemory, 0, 0) == 0;
}

// Workers are unknown to libc, so they would keep the old credentials; and the kernel
// refuses some changes to a process that has them.
long run_alone(FunctionRef<long()> call) {
  if (!may_lock()) return call();
  const report::Interlude interlude;
  const collector::Exclusive exclusive;
  report::keep_statistics_files_open();
  the_collector.dismiss_workers();
  the_collector.finish_scavenging();
  const os::NoWorkers none;
  return call();
}

// `filter` is null for strict mode.
long install_filter(const sock_fprog* filter, bool returns_listener, const Call& call) {
  if (shares_parent_memory()) return call();
  prepare_for_sandbox();
  return run_alone([&] {
    const long result = call();
    if (result != 0 && !(returns_listener && result > 0)) return result;
    if (filter != nullptr) {
      os::note_seccomp_filter({filter->filter, filter->len});
    } else {
      os::note_strict_seccomp();
    }
    return result;
  });
}

}  // namespace

bool may_lock() { return os::stop_deferral.depth == 0 && the_collector.in_known_process(); }

long effect::alone(Call& call) { return run_alone(call); }

long effect::unshare(Call& call) {
  if ((call.words[0] & CLONE_FILES) != 0) roots::note_private_descriptors();
  return run_alone(call);
}

long effect::control_process(Call& call) {
  switch (call.integer(0)) {
    case PR_SET_SECCOMP:
      if (call.words[1] == SECCOMP_MODE_STRICT) return install_filter(nullptr, false, call);
      if (call.words[1] != SECCOMP_MODE_FILTER || call.words[2] == 0) return call();
      return install_filter(call.pointer<sock_fprog>(2), false, call);
    case PR_CAP_AMBIENT:
      return call.integer(1) == PR_CAP_AMBIENT_IS_SET ? call() : run_alone(call);
    case PR_CAPBSET_DROP:
    case PR_SET_KEEPCAPS:
    case PR_SET_NO_NEW_PRIVS:
    case PR_SET_SECUREBITS:
      return run_alone(call);
    default:
      return call();
  }
}

long effect::enter_sandbox(Call& call) {
  const unsigned operation = call.integer(0), flags = call.integer(1);
  // libseccomp probes for features with calls that are bound to fail.
  if (operation == SECCOMP_SET_MODE_STRICT && flags == 0)
    return install_filter(nullptr, false, call);
  if (operation != SECCOMP_SET_MODE_FILTER || call.words[2] == 0) return call();
  return install_filter(call.pointer<sock_fprog>(2),
                        (flags & SECCOMP_FILTER_FLAG_NEW_LISTENER) != 0, call);
}

long effect::raw_fork(Call& call) {
  before_raw_fork();
  return call();
}

void before_raw_fork() {
  if (collector::Exclusive::held_by_caller() || !may_lock()) return;
  report::quieten_refresher();
  const collector::Exclusive exclusive;
  the_collector.dismiss_workers();
  the_collector.finish_scavenging();
}

}  // namespace msgc::api
