// Running a program to its end, on behalf of a command that has more to do afterwards.
#pragma once

#include "cli/running/program.h"

namespace msgc::cli {

struct Outcome {
  int pid = 0;
  int status = 0;                  // as from waitpid
  bool left_children = false;      // some of its descendants are still running
  bool was_asked_to_stop = false;  // by SIGINT, SIGTERM or the like, sent to the command
};

// Passes on the signals sent to this process. Once the program has ended, waits up to
// `wait_seconds` for descendants that outlive it.
Outcome supervise(const Program& program, double wait_seconds);

// Ends this process the way the program ended: with its exit status, or by its signal.
[[noreturn]] void end_like(const Outcome& outcome);

}  // namespace msgc::cli
