// The program that the user named.
#pragma once

#include <string>
#include <vector>

namespace msgc::cli {

class Program {
 public:
  // Finds it as a shell would. Throws an Error that says why, if msgc cannot work on it.
  explicit Program(std::vector<std::string> command);

  // Replaces this process, or throws.
  [[noreturn]] void execute() const;

  const std::string& name() const { return command_.front(); }

 private:
  std::vector<std::string> command_;
  std::string path_;
};

}  // namespace msgc::cli
