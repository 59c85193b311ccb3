// Under report_all=1, a last look for leaks before SIGINT, SIGTERM, SIGHUP or SIGPIPE ends the
// process. A handler stands in for the default action, and the program is never shown it.
#pragma once

#include <csignal>

namespace msgc::report {

// What to install when the program asks for `handler`.
sighandler_t handler_to_install(int signal, sighandler_t handler);
// What to tell the program when `handler` is installed.
sighandler_t handler_to_show(sighandler_t handler);

}  // namespace msgc::report
