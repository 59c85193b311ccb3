// How `msgc dump` talks to a process. It sends a signal to the reporter's thread alone, so the
// program's own signals play no part. The thread answers by changing its name, and leaves the
// record open as descriptor 0 of a table that only it uses.
#pragma once

#include <string_view>

namespace msgc::report {

// glibc's signal for cancelling a thread, which no program can send to the process or wait for.
inline constexpr int kWakeSignal = 32;

// The name starts with this. After a request it goes on with one of the marks, and a count.
inline constexpr std::string_view kReporterName = "msgc-report";
inline constexpr char kWritten = '+';
inline constexpr char kNotWritten = '-';

}  // namespace msgc::report
