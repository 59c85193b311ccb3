#include "os/limits/cgroup.h"

#include <algorithm>

#include "os/file.h"

namespace msgc::os {
namespace {

using GroupPath = BoundedText<1024>;

// Version 1 spells "no limit" as nearly 2^63.
constexpr uint64_t kUnlimited = uint64_t{1} << 62;

bool lists(std::string_view list, std::string_view name) {
  while (!list.empty()) {
    if (take_until(list, ',') == name) return true;
  }
  return false;
}

// mountinfo writes spaces and backslashes in octal.
void unescape(std::string_view field, std::array<char, 512>& text) {
  size_t size = 0;
  while (!field.empty() && size + 1 < text.size()) {
    const bool escaped = field.front() == '\\' && field.size() >= 4;
    std::string_view digits(field.data() + 1, escaped ? 3 : 0);
    text[size++] = escaped ? static_cast<char>(take_number(digits, 8)) : field.front();
    field.remove_prefix(escaped ? 4 : 1);
  }
  text[size] = '\0';
}

// Makes `group` relative to `root`, if it lies there.
bool descend(std::string_view& group, std::string_view root) {
  std::string_view rest = group;
  if (root != "/" && !(take_prefix(rest, root) && (rest.empty() || rest[0] == '/'))) return false;
  group = rest == "/" ? "" : rest;
  return true;
}

GroupPath file_in(std::string_view folder, std::string_view name) {
  return GroupPath() << folder << "/" << name;
}

// The numbers on a file's first line. "max", "-1" and a missing file give zeros.
std::array<uint64_t, 2> read_numbers(std::string_view folder, std::string_view name) {
  std::array<uint64_t, 2> numbers{};
  for_each_line(file_in(folder, name).c_str(), [&](std::string_view line) {
    numbers = {take_number(line), take_number(line)};
  });
  return numbers;
}

uint64_t read_limit(std::string_view folder, std::string_view name) {
  const uint64_t limit = read_numbers(folder, name)[0];
  return limit == 0 ? kUnlimited : limit;
}

// What the group uses, less the file pages that the kernel would drop first.
uint64_t memory_in_use(std::string_view folder, bool version2) {
  uint64_t used = read_numbers(folder, version2 ? "memory.current" : "memory.usage_in_bytes")[0];
  for_each_line(file_in(folder, "memory.stat").c_str(), [&](std::string_view line) {
    if (!version2 && !take_prefix(line, "total_")) return;
    if (take_prefix(line, "inactive_file ") || take_prefix(line, "active_file ")) {
      used -= std::min(used, take_number(line));
    }
  });
  return used;
}

}  // namespace

Cgroups::Mount Cgroups::find_mount(std::string_view controller, std::string_view group) const {
  Mount found{};
  for_each_line(file_in(process_, "mountinfo").c_str(), [&](std::string_view line) {
    for (int field = 0; field < 3; ++field) take_until(line, ' ');
    const std::string_view root = take_until(line, ' ');
    const std::string_view point = take_until(line, ' ');
    while (!line.empty() && take_until(line, ' ') != "-") {
    }
    if (take_until(line, ' ') != (controller.empty() ? "cgroup2" : "cgroup")) return;
    take_until(line, ' ');
    if (!controller.empty() && !lists(line, controller)) return;
    Mount mount{};
    unescape(root, mount.root);
    unescape(point, mount.point);
    // Later mounts hide earlier ones.
    std::string_view below = group;
    if (found.point[0] == '\0' || descend(below, mount.root.data())) found = mount;
  });
  return found;
}

void Cgroups::for_each_group(std::string_view controller, RememberedMount& remembered,
                             GroupVisitor visit) {
  GroupPath group;
  bool version2 = true;
  for_each_line(file_in(process_, "cgroup").c_str(), [&](std::string_view line) {
    take_until(line, ':');
    const std::string_view controllers = take_until(line, ':');
    if (controllers.empty() ? !version2 : !lists(controllers, controller)) return;
    version2 = controllers.empty();
    group = GroupPath() << line;
  });
  std::string_view below = group.view();
  if (below.empty()) return;

  const Mount mount = remembered.state == RememberedMount::kKnown
                          ? remembered.mount
                          : find_mount(version2 ? "" : controller, below);
  if (mount.point[0] == '\0') return;
  uint8_t expected = RememberedMount::kUnknown;
  if (remembered.state.compare_exchange_strong(expected, RememberedMount::kBeingWritten)) {
    remembered.mount = mount;
    remembered.state = RememberedMount::kKnown;
  }

  // A container may see its group under a name from outside; then the mount is the best guess.
  if (!descend(below, mount.root.data()) || below.starts_with("/..")) below = "";
  for (;; below = {below.data(), below.rfind('/')}) {
    visit((GroupPath() << mount.point.data() << below).view(), version2);
    if (!below.starts_with('/')) return;
  }
}

std::optional<size_t> Cgroups::memory_room() {
  std::optional<size_t> least;
  for_each_group("memory", memory_, [&](std::string_view folder, bool version2) {
    const uint64_t limit =
        version2 ? std::min(read_limit(folder, "memory.max"), read_limit(folder, "memory.high"))
                 : read_limit(folder, "memory.limit_in_bytes");
    if (limit >= kUnlimited) return;
    const size_t room = excess(limit, memory_in_use(folder, version2));
    least = std::min(room, least.value_or(room));
  });
  return least;
}

std::optional<unsigned> Cgroups::cpu_quota() {
  std::optional<unsigned> least;
  for_each_group("cpu", cpu_, [&](std::string_view folder, bool version2) {
    auto [quota, period] = read_numbers(folder, version2 ? "cpu.max" : "cpu.cfs_quota_us");
    if (quota != 0 && !version2) period = read_numbers(folder, "cpu.cfs_period_us")[0];
    if (quota == 0 || period == 0) return;
    const auto cpus = static_cast<unsigned>((quota + period - 1) / period);
    least = std::min(cpus, least.value_or(cpus));
  });
  return least;
}

}  // namespace msgc::os
