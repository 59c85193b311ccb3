// How the command fails.
#pragma once

#include <cstring>
#include <stdexcept>
#include <string>

namespace msgc::cli {

// The command's own exit statuses. The last two are the shell's.
inline constexpr int kFoundSigns = 1;
inline constexpr int kTrouble = 2;
inline constexpr int kCannotRun = 126;
inline constexpr int kNotFound = 127;

class Error : public std::runtime_error {
 public:
  explicit Error(const std::string& message, int status = kTrouble)
      : std::runtime_error(message), status_(status) {}

  static Error from_errno(const std::string& subject, int status = kTrouble) {
    return Error(subject + ": " + std::strerror(errno), status);
  }

  int status() const { return status_; }

 private:
  int status_;
};

}  // namespace msgc::cli
