#include "os/limits/address_limit.h"

#include <sys/resource.h>

#include <algorithm>

#include "os/file.h"

namespace msgc::os {
namespace {

rlim_t limit_on(int resource) {
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  syscall(SYS_prlimit64, 0, resource, nullptr, &limit);
  return limit.rlim_cur;
}

// `field` is the line of the process's status that gives its use of `resource`, in KiB.
std::optional<size_t> room_under(int resource, std::string_view field) {
  const rlim_t limit = limit_on(resource);
  if (limit == RLIM_INFINITY) return std::nullopt;
  const std::optional<uint64_t> used = read_field("/proc/thread-self/status", field);
  if (!used) return std::nullopt;
  return excess(limit, *used * kKiB);
}

}  // namespace

std::optional<size_t> address_space_room() {
  const std::optional<size_t> any = room_under(RLIMIT_AS, "VmSize:");
  const std::optional<size_t> writable = room_under(RLIMIT_DATA, "VmData:");
  return any && writable ? std::min(any, writable) : std::max(any, writable);
}

bool has_address_limit() {
  return limit_on(RLIMIT_AS) != RLIM_INFINITY || limit_on(RLIMIT_DATA) != RLIM_INFINITY;
}

}  // namespace msgc::os
