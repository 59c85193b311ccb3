#include "os/limits.h"

#include <algorithm>
#include <bit>

#include "os/cgroup.h"
#include "os/syscall.h"

namespace msgc::os {
namespace {

constinit Cgroups cgroups("/proc/self");

}  // namespace

unsigned usable_cpus() {
  std::array<uint64_t, 128> mask{};  // the kernel has at most 8192
  syscall(SYS_sched_getaffinity, 0, sizeof mask, mask.data());
  unsigned cpus = 0;
  for (const uint64_t word : mask) cpus += std::popcount(word);
  return cpus <= 1 ? 1 : std::min(cpus, cgroups.cpu_quota().value_or(cpus));
}

std::optional<size_t> memory_room() { return cgroups.memory_room(); }

}  // namespace msgc::os
