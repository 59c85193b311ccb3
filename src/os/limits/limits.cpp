#include "os/limits/limits.h"

#include <sys/resource.h>
#include <algorithm>
#include <bit>

#include "os/clock.h"
#include "os/file.h"
#include "os/limits/cgroup.h"
#include "os/memory/zone.h"
#include "os/syscall.h"

namespace msgc::os {
namespace {

constinit Cgroups cgroups("/proc/self");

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

std::optional<size_t> resident_bytes() {
  std::optional<size_t> bytes;
  // In pages: all that is mapped, what is resident, and the part of that which is in files.
  for_each_line("/proc/thread-self/statm", [&](std::string_view line) {
    take_number(line);
    const size_t resident = take_number(line);
    bytes = (resident - std::min<size_t>(resident, take_number(line))) * page_size();
  });
  return bytes;
}

std::optional<size_t> available_memory() {
  std::optional<size_t> room = memory_room();
  if (const std::optional<uint64_t> free = read_field("/proc/meminfo", "MemAvailable:"))
    room = std::min<size_t>(room.value_or(SIZE_MAX), *free * kKiB);
  return room;
}

std::optional<size_t> address_space_room() {
  const std::optional<size_t> any = room_under(RLIMIT_AS, "VmSize:");
  const std::optional<size_t> writable = room_under(RLIMIT_DATA, "VmData:");
  return any && writable ? std::min(any, writable) : std::max(any, writable);
}

bool has_address_limit() {
  return limit_on(RLIMIT_AS) != RLIM_INFINITY || limit_on(RLIMIT_DATA) != RLIM_INFINITY;
}

}  // namespace msgc::os
