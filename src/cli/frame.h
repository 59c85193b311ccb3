#pragma once

#include <cstdint>
#include <string>

namespace msgc::cli {

// One function on a stack. Whatever is not known is empty, or 0. The strings are printable().
struct Frame {
  std::string function;
  std::string file;
  unsigned line = 0;
  bool inlined = false;  // into the next frame
  std::string module;
  uint64_t address = 0;
};

}  // namespace msgc::cli
