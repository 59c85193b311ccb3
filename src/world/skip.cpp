#include "world/skip.h"

#include <array>
#include <cerrno>

namespace msgc {

std::string_view name_of(Skip reason) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"none", "thread_did_not_stop", "no_proc", "no_descriptors", "unreadable_memory",
       "kernel_pointers", "system_call_refused", "out_of_memory", "unknown_process", "unknown_libc",
       "abandoned"});
  static_assert(kNames.size() == static_cast<size_t>(Skip::abandoned) + 1);
  return kNames[static_cast<size_t>(reason)];
}

Skip skip_for_error(int error) {
  switch (error) {
    case 0:
      return Skip::none;
    case EMFILE:
    case ENFILE:
      return Skip::no_descriptors;
    case ENOMEM:
      return Skip::out_of_memory;
    case EPERM:
      return Skip::system_call_refused;
    default:
      return Skip::no_proc;
  }
}

}  // namespace msgc
