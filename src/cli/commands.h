// The commands. Each returns an exit status, or throws an Error.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "cli/measure.h"

namespace msgc::cli {

// The command line. Each command has flags for only some of it.
struct Arguments {
  std::vector<std::string> command;                         // PROGRAM...
  std::multimap<std::string, std::string> library_options;  // by key, then in order
  bool boehm = false;
  std::optional<double> wait_seconds;
  int error_exitcode = 0;
  int pid = 0;
  std::vector<std::string> records;
  std::vector<std::string> base;
  std::string format;  // empty follows the output's extension
  std::optional<Measure> measure;
  size_t top = 0;
  bool all_stacks = false;
  std::string output;
  std::vector<std::string> suppressions;
  std::string new_suppressions;
  std::vector<std::string> debug_folders;
  std::string sysroot;
};

int run(const Arguments& arguments);
int check(const Arguments& arguments);
int leaks(const Arguments& arguments);
int report(const Arguments& arguments);
int dump(const Arguments& arguments);

}  // namespace msgc::cli
