#include "boehm/runtime/messages.h"

#include <unistd.h>

#include <algorithm>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>

#include "base/text.h"
#include "boehm/runtime/call_client.h"
#include "os/diagnostics.h"
#include "os/environment.h"
#include "os/file.h"

namespace msgc::boehm {
namespace {

constinit int output_descriptor = STDOUT_FILENO;
constinit int error_descriptor = STDERR_FILENO;
constinit int log_descriptor = STDERR_FILENO;

void print(int descriptor, const char* format, va_list arguments) {
  std::array<char, 1024> text;
  const int size = std::vsnprintf(text.data(), text.size(), format, arguments);
  if (size > 0) os::write_all(descriptor, {text.data(), std::min<size_t>(size, text.size() - 1)});
}

void print_warning(char* format, Word argument) { GC_err_printf(format, argument); }

void print_abort_message(const char* message) {
  if (message != nullptr) os::warn(message);
}

using WarningFunction = void (*)(char* format, Word argument);
constinit WarningFunction warning_function = print_warning;

}  // namespace

void warn(const char* format, Word argument) {
  call_client(load_relaxed(warning_function), const_cast<char*>(format), argument);
}

void fail(const char* function, const char* problem) {
  GC_on_abort((Text() << function << ": " << problem).c_str());
  std::abort();
}

void open_log() {
  const char* const path = os::environment_variable("GC_LOG_FILE");
  if (path == nullptr) return;
  const long descriptor =
      os::syscall(SYS_openat, AT_FDCWD, path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
  if (os::failed(descriptor)) {
    os::warn((Text() << "cannot open GC_LOG_FILE " << path).view());
    return;
  }
  log_descriptor = static_cast<int>(descriptor);
  if (os::environment_variable("GC_ONLY_LOG_TO_FILE") == nullptr) {
    output_descriptor = error_descriptor = log_descriptor;
  }
}

}  // namespace msgc::boehm

using namespace msgc::boehm;

void (*GC_on_abort)(const char*) = print_abort_message;

MSGC_BOEHM_ACCESSORS(abort_func, GC_on_abort);
MSGC_BOEHM_ACCESSORS(warn_proc, warning_function);

MSGC_BOEHM void GC_ignore_warn_proc(char* /*format*/, Word /*argument*/) {}
MSGC_BOEHM void GC_set_log_fd(int descriptor) { log_descriptor = descriptor; }

MSGC_BOEHM void GC_abort_on_oom() {
  msgc::os::warn("out of memory");
  GC_on_abort(nullptr);
  std::exit(1);
}

#define MSGC_PRINTER(name, descriptor)    \
  void name(const char* format, ...) {    \
    va_list arguments;                    \
    va_start(arguments, format);          \
    print(descriptor, format, arguments); \
    va_end(arguments);                    \
  }

MSGC_PRINTER(GC_printf, output_descriptor)
MSGC_PRINTER(GC_err_printf, error_descriptor)
MSGC_PRINTER(GC_log_printf, log_descriptor)
