// The exec family. libc's members call each other directly, so each needs its own wrapper.

#include <alloca.h>
#include <unistd.h>

#include <cstdarg>

#include "api/libc/process.h"
#include "api/libc/wrapper.h"

namespace msgc::api {
namespace {

int exec(auto next, auto... arguments) {
  return static_cast<int>(run_exec([&]() -> long { return next(arguments...); }));
}

// Gathers arguments up to and including a null, and passes them to `call`. `rest` is then just
// after the null.
int with_list(const char* first, va_list rest, FunctionRef<int(char* const*)> call) {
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

using List = char* const*;

MSGC_WRAPPER int execve(const char* path, List arguments, List environment) noexcept {
  return exec(MSGC_NEXT(execve), path, arguments, environment);
}

MSGC_WRAPPER int execv(const char* path, List arguments) noexcept {
  return exec(MSGC_NEXT(execv), path, arguments);
}

MSGC_WRAPPER int execvp(const char* name, List arguments) noexcept {
  return exec(MSGC_NEXT(execvp), name, arguments);
}

MSGC_WRAPPER int execvpe(const char* name, List arguments, List environment) noexcept {
  return exec(MSGC_NEXT(execvpe), name, arguments, environment);
}

MSGC_WRAPPER int fexecve(int descriptor, List arguments, List environment) noexcept {
  return exec(MSGC_NEXT(fexecve), descriptor, arguments, environment);
}

MSGC_WRAPPER int execveat(int folder, const char* path, List arguments, List environment,
                          int flags) noexcept {
  return exec(MSGC_NEXT(execveat), folder, path, arguments, environment, flags);
}

MSGC_WRAPPER int execl(const char* path, const char* first, ...) noexcept {
  va_list rest;
  va_start(rest, first);
  const int result = with_list(unassumed(first), rest,
                               [&](List list) { return exec(MSGC_NEXT(execv), path, list); });
  va_end(rest);
  return result;
}

MSGC_WRAPPER int execlp(const char* name, const char* first, ...) noexcept {
  va_list rest;
  va_start(rest, first);
  const int result = with_list(unassumed(first), rest,
                               [&](List list) { return exec(MSGC_NEXT(execvp), name, list); });
  va_end(rest);
  return result;
}

MSGC_WRAPPER int execle(const char* path, const char* first, ...) noexcept {
  va_list rest;
  va_start(rest, first);
  const int result = with_list(unassumed(first), rest, [&](List list) {
    return exec(MSGC_NEXT(execve), path, list, va_arg(rest, List));
  });
  va_end(rest);
  return result;
}

}  // namespace msgc::api
