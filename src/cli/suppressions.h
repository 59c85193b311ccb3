// Suppression files, in LeakSanitizer's format and in valgrind's.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "cli/names/frame.h"

namespace msgc::cli {

// Whether `pattern` occurs in `name`. A * stands for any text; ^ and $ tie it to the ends.
bool pattern_matches(std::string_view pattern, std::string_view name);

// A block of a valgrind file. Its lines describe a stack from the allocator outward.
struct StackRule {
  std::string name;
  bool matches_direct = true;
  bool matches_indirect = true;
  std::vector<std::string> lines;  // fun:NAME, obj:PATH, src:FILE[:LINE] or ...

  bool matches(const Stack& stack) const;
};

class Suppressions {
 public:
  // These throw an Error that names the first bad line.
  void add_file(const std::string& path);
  void add_text(std::string_view bytes, const std::string& file_name);

  bool empty() const { return patterns_.empty() && rules_.empty(); }

  // The first pattern, or the name of the first block, that suppresses a leak; null if none. The
  // stack starts with the allocator's own frame.
  const std::string* match(const Stack& stack, bool direct) const;

 private:
  std::vector<std::string> patterns_;
  std::vector<StackRule> rules_;
};

// A line for a suppression file that matches the frame, and as little else as it can.
std::string suppression_for(const SourceFrame& frame);

}  // namespace msgc::cli
