// The start and the end of the process, and fork.

#include <cstdlib>

#include "api/libc/effects.h"
#include "api/libc/transfer.h"
#include "collector/instance.h"
#include "os/sandbox/seccomp.h"
#include "report/output/statistics_file.h"
#include "report/process/process_end.h"

extern "C" {
int __register_atfork(void (*prepare)(), void (*parent)(), void (*child)(), void* library);
int __cxa_thread_atexit_impl(void (*function)(void*), void* argument, void* library);
}

namespace msgc::api {
namespace {

__attribute__((constructor)) void start_wrappers() {
  const int saved_errno = errno;
  the_collector.ensure_started();
  os::count_inherited_seccomp_filters();
  finish_transfers_of_libc();
  if (report::has_last_words()) at_quick_exit(report::end_process);
  if (report::statistics_go_to_standard_error()) {
    // exit runs the destructors of its thread's variables before anything else.
    static constinit char in_this_library = 0;
    __cxa_thread_atexit_impl([](void*) { report::keep_standard_error_for_statistics(); }, nullptr,
                             &in_this_library);
  }
  errno = saved_errno;
}

}  // namespace

long effect::end_process(Call& call) {
  // The dead stack holds what the program last handled, perhaps a leak.
  collector::wipe_dead_frames<kKiB>();
  report::end_process();
  return call();
}

// What pthread_atfork calls. Our handlers hold the heap's locks across a fork, so they have to be
// the innermost, and so the first; but other libraries' constructors may run before ours.
MSGC_WRAPPER int __register_atfork(void (*prepare)(), void (*parent)(), void (*child)(),
                                   void* library) {
  collector::install_fork_handlers();
  return MSGC_NEXT(__register_atfork)(prepare, parent, child, library);
}

}  // namespace msgc::api
