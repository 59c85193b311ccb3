#include "report/triggers/fatal_signals.h"

#include "collector/collector.h"
#include "os/clock.h"
#include "os/syscall.h"
#include "os/threads/mutex.h"
#include "os/threads/no_stop.h"
#include "report/process/process_end.h"
#include "report/triggers/refresher.h"

namespace msgc::report {
namespace {

void on_fatal_signal(int signal) {
  constexpr int kMaxNaps = 600;
  if (refresh_and_die(signal)) {
    // A thread that is inside the library has to leave it, or the last look could never start.
    if (os::stop_deferral.depth != 0 || collector::Exclusive::held_by_caller()) return;
    for (int nap = 0; nap < kMaxNaps; ++nap) os::nap(100 * os::kMillisecond);
  }
  die_by(signal);
}

}  // namespace

sighandler_t handler_to_install(int signal, sighandler_t handler) {
  const bool ends = signal == SIGINT || signal == SIGTERM || signal == SIGHUP || signal == SIGPIPE;
  const os::Options& options = os::options();
  // The first process of a namespace ignores a signal for which it has no handler.
  const bool stands_in = ends && handler == SIG_DFL && options.report_all &&
                         options.report != nullptr && os::process_id() != 1;
  return stands_in ? on_fatal_signal : handler;
}

sighandler_t handler_to_show(sighandler_t handler) {
  return handler == on_fatal_signal ? SIG_DFL : handler;
}

}  // namespace msgc::report
