// The exec family. libc's members call each other directly, so each needs its own wrapper.

#include <alloca.h>
#include <unistd.h>

#include <algorithm>
#include <cstdarg>

#include "api/libc/process.h"
#include "api/libc/wrapper.h"
#include "base/text.h"
#include "os/sandbox/seccomp_variable.h"
#include "report/leak_reporter.h"
#include "report/process/launches.h"

// New in glibc 2.34.
extern "C" int execveat(int, const char*, char* const*, char* const*, int) noexcept;

namespace msgc::api {
namespace {

using List = char* const*;

int exec(const char* name, auto next, auto... arguments) {
  const report::Launch launch(name, [] { report::refresh_record(report::Occasion::exec); });
  return static_cast<int>(run_exec([&]() -> long { return next(arguments...); }));
}

// Returns call(environment), with the variable that tells of seccomp filters if one is needed.
int with_filters(List environment, FunctionRef<int(List)> call) {
  const char* const variable = os::seccomp_variable();
  if (variable == nullptr) return call(environment);
  size_t count = 0;
  while (environment != nullptr && environment[count] != nullptr) ++count;
  auto** const list = static_cast<char**>(alloca((count + 2) * sizeof(char*)));
  char** const end = std::remove_copy_if(environment, environment + count, list, [](auto* entry) {
    std::string_view text = entry;
    return take_prefix(text, os::kSeccompVariable) && text.starts_with('=');
  });
  end[0] = const_cast<char*>(variable);
  end[1] = nullptr;
  return call(list);
}

int exec_path(const char* path, List arguments, List environment) {
  return with_filters(
      environment, [&](List all) { return exec(path, MSGC_NEXT(execve), path, arguments, all); });
}

int exec_name(const char* name, List arguments, List environment) {
  return with_filters(
      environment, [&](List all) { return exec(name, MSGC_NEXT(execvpe), name, arguments, all); });
}

int exec_path(const char* path, List arguments) {
  return os::seccomp_variable() != nullptr ? exec_path(path, arguments, environ)
                                           : exec(path, MSGC_NEXT(execv), path, arguments);
}

int exec_name(const char* name, List arguments) {
  return os::seccomp_variable() != nullptr ? exec_name(name, arguments, environ)
                                           : exec(name, MSGC_NEXT(execvp), name, arguments);
}

// Gathers arguments up to and including a null, and passes them to `call`. `rest` is then just
// after the null.
int with_list(const char* first, va_list rest, FunctionRef<int(List)> call) {
  size_t count = 1;
  va_list counting;
  va_copy(counting, rest);
  for (const char* last = first; last != nullptr; last = va_arg(counting, const char*)) ++count;
  va_end(counting);
  auto** const list = static_cast<char**>(alloca(count * sizeof(char*)));
  list[0] = const_cast<char*>(first);
  for (size_t index = 1; index < count; ++index) list[index] = va_arg(rest, char*);
  return call(list);
}

// libc declares the first argument non-null, but accepts a null.
const char* unassumed(const char* pointer) {
  __asm__("" : "+r"(pointer));
  return pointer;
}

}  // namespace

MSGC_WRAPPER int execve(const char* path, List arguments, List environment) noexcept {
  return exec_path(path, arguments, environment);
}

MSGC_WRAPPER int execv(const char* path, List arguments) noexcept {
  return exec_path(path, arguments);
}

MSGC_WRAPPER int execvp(const char* name, List arguments) noexcept {
  return exec_name(name, arguments);
}

MSGC_WRAPPER int execvpe(const char* name, List arguments, List environment) noexcept {
  return exec_name(name, arguments, environment);
}

MSGC_WRAPPER int fexecve(int descriptor, List arguments, List environment) noexcept {
  return with_filters(environment, [&](List all) {
    return exec(nullptr, MSGC_NEXT(fexecve), descriptor, arguments, all);
  });
}

MSGC_WRAPPER int execveat(int folder, const char* path, List arguments, List environment,
                          int flags) noexcept {
  return with_filters(environment, [&](List all) {
    return exec(path, MSGC_NEXT(execveat), folder, path, arguments, all, flags);
  });
}

MSGC_WRAPPER int execl(const char* path, const char* first, ...) noexcept {
  va_list rest;
  va_start(rest, first);
  const int result =
      with_list(unassumed(first), rest, [&](List list) { return exec_path(path, list); });
  va_end(rest);
  return result;
}

MSGC_WRAPPER int execlp(const char* name, const char* first, ...) noexcept {
  va_list rest;
  va_start(rest, first);
  const int result =
      with_list(unassumed(first), rest, [&](List list) { return exec_name(name, list); });
  va_end(rest);
  return result;
}

MSGC_WRAPPER int execle(const char* path, const char* first, ...) noexcept {
  va_list rest;
  va_start(rest, first);
  const int result = with_list(
      unassumed(first), rest, [&](List list) { return exec_path(path, list, va_arg(rest, List)); });
  va_end(rest);
  return result;
}

}  // namespace msgc::api
