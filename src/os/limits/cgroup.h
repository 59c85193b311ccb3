// The limits of this process's control group and of its ancestors, in version 1 or 2.
#pragma once

#include <atomic>
#include <optional>

#include "base/text.h"

namespace msgc::os {

// Remembers where the hierarchies are mounted. The rest is read at each call, as limits change and
// processes are moved. Takes no lock.
class Cgroups : Pinned {
 public:
  // `process` is a folder with the files "cgroup" and "mountinfo".
  explicit constexpr Cgroups(const char* process) : process_(process) {}

  std::optional<size_t> memory_room();
  // The quota, rounded up to whole CPUs.
  std::optional<unsigned> cpu_quota();

 private:
  struct Mount {
    std::array<char, 512> root;   // the group that is mounted
    std::array<char, 512> point;  // empty if there is none
  };
  struct RememberedMount {
    enum : uint8_t { kUnknown, kBeingWritten, kKnown };
    std::atomic<uint8_t> state;
    Mount mount;
  };
  using GroupVisitor = FunctionRef<void(std::string_view folder, bool version2)>;

  // An empty `controller` stands for version 2.
  Mount find_mount(std::string_view controller, std::string_view group) const;
  void for_each_group(std::string_view controller, RememberedMount& remembered, GroupVisitor visit);

  const char* process_;
  RememberedMount memory_{};
  RememberedMount cpu_{};
};

}  // namespace msgc::os
