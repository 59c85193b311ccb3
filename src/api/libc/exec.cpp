// The exec family. libc's members call each other directly, so each needs its own wrapper.

#include <alloca.h>
#include <unistd.h>

#include <algorithm>
#include <cstdarg>

#include "api/libc/effects.h"
#include "api/libc/process.h"
#include "base/text.h"
#include "collector/instance.h"
#include "os/sandbox/seccomp_variable.h"
#include "report/leak_reporter.h"
#include "report/process/launches.h"

namespace msgc::api {
namespace {

using List = char* const*;

// A stop signal left pending would kill the new program.
int launch(const char* name, const Call& call) {
  const report::Launch launch(name, [] { report::refresh_record(report::Occasion::exec); });
  if (!may_lock()) return call();
  const collector::Exclusive no_stop;
  the_collector.dismiss_workers();  // or the new program would inherit a snapshot as its child
  return call();
}

// The environment is at `index`. It gains the variable that tells of seccomp filters, if need be.
int launch_with_filters(const char* name, Call& call, size_t index) {
  const char* const variable = os::seccomp_variable();
  if (variable == nullptr) return launch(name, call);
  const List environment = call.pointer<char*>(index);
  size_t count = 0;
  while (environment != nullptr && environment[count] != nullptr) ++count;
  auto** const list = static_cast<char**>(alloca((count + 2) * sizeof(char*)));
  char** const end = std::remove_copy_if(environment, environment + count, list, [](auto* entry) {
    std::string_view text = entry;
    return take_prefix(text, os::kSeccompVariable) && text.starts_with('=');
  });
  end[0] = const_cast<char*>(variable);
  end[1] = nullptr;
  call.words[index] = address_of(list);
  return launch(name, call);
}

int exec_through(void* function, const char* name, List arguments, List environment) {
  const auto word = [](const void* pointer) { return reinterpret_cast<long>(pointer); };
  Call call{function, Call::Result::integer, {word(name), word(arguments), word(environment)}};
  return effect::exec(call);
}

// These two go on to the functions that take no environment, unless it has to change.
int exec_path(const char* path, List arguments) {
  const bool changes = os::seccomp_variable() != nullptr;
  return exec_through(changes ? MSGC_NEXT_ADDRESS(execve) : MSGC_NEXT_ADDRESS(execv), path,
                      arguments, environ);
}

int exec_name(const char* name, List arguments) {
  const bool changes = os::seccomp_variable() != nullptr;
  return exec_through(changes ? MSGC_NEXT_ADDRESS(execvpe) : MSGC_NEXT_ADDRESS(execvp), name,
                      arguments, environ);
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

long effect::exec(Call& call) { return launch_with_filters(call.pointer<char>(0), call, 2); }
long effect::exec_at(Call& call) { return launch_with_filters(call.pointer<char>(1), call, 3); }
long effect::exec_descriptor(Call& call) { return launch_with_filters(nullptr, call, 2); }

MSGC_WRAPPER int execv(const char* path, List arguments) noexcept {
  return exec_path(path, arguments);
}

MSGC_WRAPPER int execvp(const char* name, List arguments) noexcept {
  return exec_name(name, arguments);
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
  const int result = with_list(unassumed(first), rest, [&](List list) {
    return exec_through(MSGC_NEXT_ADDRESS(execve), path, list, va_arg(rest, List));
  });
  va_end(rest);
  return result;
}

}  // namespace msgc::api
