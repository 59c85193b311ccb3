#include "api/libc/process.h"

#include <linux/seccomp.h>
#include <sched.h>
#include <sys/prctl.h>

#include "api/foreign.h"
#include "collector/collector.h"
#include "os/sandbox/seccomp.h"
#include "os/threads/no_stop.h"
#include "report/output/statistics_file.h"
#include "report/triggers/refresher.h"
#include "roots/kernel.h"

namespace msgc::api {
namespace {

// The child of a vfork, as against that of a clone which has memory of its own.
bool shares_parent_memory() {
  constexpr int kCompareMemory = 1;
  if (collector::in_known_process()) return false;
  const long parent = os::syscall(SYS_getppid);
  return os::syscall(SYS_kcmp, os::process_id(), parent, kCompareMemory, 0, 0) == 0;
}

// `filter` is null for strict mode.
long install_filter(const sock_fprog* filter, bool returns_listener, Call call) {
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

bool may_lock() { return os::stop_deferral.depth == 0 && collector::in_known_process(); }

long run_exec(Call call) {
  if (!may_lock()) return call();
  const collector::Exclusive no_stop;
  collector::dismiss_helpers();  // or the new program would inherit a snapshot as its child
  return call();
}

long run_alone(Call call) {
  if (!may_lock()) return call();
  const report::Interlude interlude;
  const collector::Exclusive no_helpers;
  collector::dismiss_helpers();
  report::keep_statistics_files_open();
  return call();
}

long run_unshare(long flags, Call call) {
  if ((flags & CLONE_FILES) != 0) roots::note_private_descriptors();
  return run_alone(call);
}

long run_prctl(const os::SyscallArguments& arguments, Call call) {
  if (static_cast<int>(arguments[0]) != PR_SET_SECCOMP) return call();
  if (arguments[1] == SECCOMP_MODE_STRICT) return install_filter(nullptr, false, call);
  if (arguments[1] != SECCOMP_MODE_FILTER || arguments[2] == 0) return call();
  return install_filter(pointer_to<sock_fprog>(arguments[2]), false, call);
}

long run_seccomp(const os::SyscallArguments& arguments, Call call) {
  const auto operation = static_cast<unsigned>(arguments[0]);
  const auto flags = static_cast<unsigned>(arguments[1]);
  // libseccomp probes for features with calls that are bound to fail.
  if (operation == SECCOMP_SET_MODE_STRICT && flags == 0)
    return install_filter(nullptr, false, call);
  if (operation != SECCOMP_SET_MODE_FILTER || arguments[2] == 0) return call();
  return install_filter(pointer_to<sock_fprog>(arguments[2]),
                        (flags & SECCOMP_FILTER_FLAG_NEW_LISTENER) != 0, call);
}

void before_raw_fork() {
  if (collector::Exclusive::held_by_caller() || !may_lock()) return;
  report::quieten_refresher();
  collector::dismiss_helpers();
}

}  // namespace msgc::api
