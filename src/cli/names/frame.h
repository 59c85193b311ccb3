#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <unordered_set>
#include <vector>

namespace msgc::cli {

// One function on a stack. Whatever is not known is empty, or 0. The strings are printable(), and
// belong to the symbolizer.
struct SourceFrame {
  std::string_view function;
  std::string_view symbol;      // the function's name before demangling
  std::string_view plain_name;  // as the debug information has it, with no scope or parameters
  std::span<const char* const> aliases;  // every symbol of the function; these are not printable()
  std::string_view file;
  unsigned line = 0;
  bool inlined = false;  // into the next frame
  std::string_view module;
  std::string_view real_module;  // its path with no links
  uint64_t address = 0;
};

inline bool is_same_line(const SourceFrame& one, const SourceFrame& other) {
  return one.function == other.function && one.line == other.line &&
         (one.line != 0 ? one.file == other.file
                        : one.module == other.module && one.address == other.address);
}

using Stack = std::vector<SourceFrame>;  // innermost first

// Keeps one copy of each name, however many frames have it.
class NamePool {
 public:
  std::string_view keep(std::string name) { return *names_.insert(std::move(name)).first; }

 private:
  std::unordered_set<std::string> names_;
};

}  // namespace msgc::cli
