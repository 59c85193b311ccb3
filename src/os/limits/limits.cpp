#include "os/limits/limits.h"

#include <algorithm>
#include <bit>

#include "os/clock.h"
#include "os/files/descriptors.h"
#include "os/limits/cgroup.h"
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

std::optional<size_t> memory_room() {
  // Most processes have no limit, and finding that out takes a file for each ancestor.
  constexpr uint64_t kTrustedFor = 100 * kMillisecond;
  static constinit std::atomic<uint64_t> unlimited_until = 0;
  if (now() < unlimited_until) return {};
  std::optional<size_t> room;
  with_descriptors([&] { room = cgroups.memory_room(); });
  // One failed look, as for want of a descriptor, must not hide a limit for that long.
  static constinit std::atomic<bool> had_limit = false;
  if (!had_limit.exchange(room.has_value()) && !room) unlimited_until = now() + kTrustedFor;
  return room;
}

}  // namespace msgc::os
