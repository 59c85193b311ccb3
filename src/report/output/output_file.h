// A file that the user named in an option, to which whole lines are appended.
#pragma once

#include <atomic>
#include <string_view>

#include "collector/collector.h"
#include "report/support/kept_descriptor.h"

namespace msgc::report {

// Opens the file for each line, so that the program's descriptors stay as it set them.
class OutputFile : Pinned {
 public:
  // `pattern` is for os::expand_path, or is "stderr". Null turns the file off.
  void name(const char* option, const char* pattern) {
    option_ = option;
    pattern_ = pattern;
  }
  bool wanted() const { return pattern_ != nullptr; }
  bool is_standard_error() const;

  // One write, so that the lines of several processes do not mix. Warns of the first failure.
  void append(std::string_view line);

  // The process may be about to lose the right to open the file: holds a descriptor from now on.
  void keep_open(collector::Collector& collector);
  // The same for standard error, which many programs close as they exit. Doing this any earlier
  // would keep a daemon's parent waiting for the end of its pipe.
  void keep_standard_error();

 private:
  // Returns an error number, or 0.
  int write(std::string_view line) const;

  const char* option_ = nullptr;
  const char* pattern_ = nullptr;
  KeptDescriptor kept_;
  std::atomic<bool> warned_ = false;
};

}  // namespace msgc::report
