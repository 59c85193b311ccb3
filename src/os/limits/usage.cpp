#include "os/limits/usage.h"

#include <algorithm>

#include "base/text.h"
#include "os/file.h"
#include "os/limits/limits.h"
#include "os/memory/zone.h"

namespace msgc::os {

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

}  // namespace msgc::os
