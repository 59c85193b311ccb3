#include "world/skip.h"

#include <cerrno>

namespace msgc {

std::string_view name_of(Skip reason) {
  switch (reason) {
    case Skip::none:
      return "none";
    case Skip::thread_did_not_stop:
      return "thread_did_not_stop";
    case Skip::no_proc:
      return "no_proc";
    case Skip::no_descriptors:
      return "no_descriptors";
    case Skip::unreadable_memory:
      return "unreadable_memory";
    case Skip::kernel_pointers:
      return "kernel_pointers";
    case Skip::system_call_refused:
      return "system_call_refused";
    case Skip::out_of_memory:
      return "out_of_memory";
    case Skip::unknown_process:
      return "unknown_process";
    case Skip::unknown_libc:
      return "unknown_libc";
    case Skip::abandoned:
      return "abandoned";
  }
  return "unknown";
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
