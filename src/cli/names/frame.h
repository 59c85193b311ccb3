#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <unordered_set>
#include <vector>

namespace msgc::cli {

// One function on a stack. Whatever is not known is empty, or 0. The strings are printable(), and
// belong to the symbolizer.
struct SourceFrame {
  std::string_view function;
  std::string_view symbol;  // the function's name before demangling
  std::string_view file;
  unsigned line = 0;
  bool inlined = false;  // into the next frame
  std::string_view module;
  uint64_t address = 0;
};

using Stack = std::vector<SourceFrame>;  // innermost first

// Keeps one copy of each name, however many frames have it.
class NamePool {
 public:
  std::string_view keep(std::string name) { return *names_.insert(std::move(name)).first; }

 private:
  std::unordered_set<std::string> names_;
};

}  // namespace msgc::cli
