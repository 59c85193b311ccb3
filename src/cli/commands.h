// The four commands. Each returns an exit status, or throws an Error.
#pragma once

#include <map>
#include <string>
#include <vector>

namespace msgc::cli {

// The command line. Each command has flags for only some of it.
struct Arguments {
  std::vector<std::string> command;                    // PROGRAM...
  std::map<std::string, std::string> library_options;  // by key
  bool boehm = false;
  double wait_seconds = 3;
  int error_exitcode = 0;
  std::string record;
  std::string format = "text";
  std::string output;
  std::vector<std::string> suppressions;
  std::vector<std::string> debug_folders;
};

int run(const Arguments& arguments);
int check(const Arguments& arguments);
int leaks(const Arguments& arguments);
int report(const Arguments& arguments);

}  // namespace msgc::cli
