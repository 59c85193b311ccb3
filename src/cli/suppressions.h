// Suppression files, in LeakSanitizer's format.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "cli/frame.h"

namespace msgc::cli {

// Whether `pattern` occurs in `name`. A * stands for any text; ^ and $ tie it to the ends.
bool pattern_matches(std::string_view pattern, std::string_view name);

class Suppressions {
 public:
  // These throw an Error that names the first bad line.
  void add_file(const std::string& path);
  void add_text(std::string_view bytes, const std::string& file_name);

  // The first pattern that matches the frame's function, source file or module; null if none.
  const std::string* match(const Frame& frame) const;

 private:
  std::vector<std::string> patterns_;
};

}  // namespace msgc::cli
