#include "os/diagnostics.h"

#include <unistd.h>

#include <cstdlib>

#include "base/text.h"
#include "os/file.h"

namespace msgc::os {

void warn(std::string_view message) {
  BoundedText<512> line;
  line << "msgc: " << message << "\n";
  write_all(STDERR_FILENO, line.view());
}

void fatal(std::string_view message) {
  warn(message);
  std::abort();
}

void assertion_failed(const char* condition, const char* file, int line) {
  fatal((Text() << file << ":" << line << ": assertion failed: " << condition).view());
}

}  // namespace msgc::os
