// Running a program to its end, on behalf of a command that has more to do afterwards.
#pragma once

#include <functional>
#include <optional>

#include "cli/running/program.h"

namespace msgc::cli {

struct Outcome {
  int pid = 0;
  int status = 0;                  // as from waitpid
  bool left_children = false;      // some of its descendants are still running
  bool was_asked_to_stop = false;  // by SIGINT, SIGTERM or the like, sent to the command
};

// Passes on the signals sent to this process. Once the program has ended, waits up to
// `wait_seconds` for descendants that outlive it. If that is not given, the wait is short, but
// a program that `has_detached` lives on in its children, which get its signals until they end.
Outcome supervise(const Program& program, std::optional<double> wait_seconds,
                  const std::function<bool(int pid)>& has_detached);

// Ends this process the way the program ended: with its exit status, or by its signal.
[[noreturn]] void end_like(const Outcome& outcome);

}  // namespace msgc::cli
