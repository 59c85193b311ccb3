// Runs one program, and measures it from outside.
#pragma once

#include "driver/benchmark.h"

namespace bench {

struct Command {
  Strings environment;  // the whole of it
  Strings words;
};

struct Outcome {
  std::string failure;  // empty if it exited with 0
  std::string output;
  std::string errors;
  double milliseconds = 0;
  double peak_mebibytes = 0;
};

Outcome run(const Command& command);

// A line that does the same in a shell.
std::string shell_line(const Command& command);

}  // namespace bench
