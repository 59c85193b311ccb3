#include "os/diagnostics.h"

#include <cstdlib>

#include "base/text.h"
#include "os/files/output.h"

namespace msgc::os {

void warn(std::string_view message) {
  BoundedText<512> line;
  line << "msgc: " << message << "\n";
  write_to_standard_error(line.view());
}

void fatal(std::string_view message) {
  warn(message);
  std::abort();
}

void assertion_failed(const char* condition, const char* file, int line) {
  fatal((Text() << file << ":" << line << ": assertion failed: " << condition).view());
}

}  // namespace msgc::os
