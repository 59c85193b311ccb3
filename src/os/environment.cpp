#include "os/environment.h"

#include <sys/auxv.h>
#include <unistd.h>

#include "base/text.h"

extern "C" void* __libc_stack_end;  // NOLINT: the loader's name

namespace msgc::os {
namespace {

// The kernel starts the stack with argc, the arguments, a null, and the environment.
char** initial_environment() {
  char** word = static_cast<char**>(__libc_stack_end) + 1;
  while (*word != nullptr) ++word;
  return word + 1;
}

}  // namespace

const char* environment_variable(std::string_view name) {
  if (getauxval(AT_SECURE) != 0) return nullptr;
  for (char** entry = environ != nullptr ? environ : initial_environment(); *entry != nullptr;
       ++entry) {
    std::string_view text = *entry;
    if (take_prefix(text, name) && take_prefix(text, "=")) return *entry + name.size() + 1;
  }
  return nullptr;
}

}  // namespace msgc::os
