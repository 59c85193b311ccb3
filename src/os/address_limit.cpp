#include "os/address_limit.h"

#include <sys/resource.h>

#include <algorithm>

#include "os/file.h"
#include "os/zone.h"

namespace msgc::os {

std::optional<size_t> address_space_room() {
  rlimit limit{};
  if (failed(syscall(SYS_prlimit64, 0, RLIMIT_AS, nullptr, &limit)) ||
      limit.rlim_cur == RLIM_INFINITY) {
    return std::nullopt;
  }
  const std::optional<uint64_t> pages = read_field("/proc/thread-self/statm", "");
  if (!pages) return std::nullopt;
  return limit.rlim_cur - std::min(limit.rlim_cur, *pages * page_size());
}

}  // namespace msgc::os
