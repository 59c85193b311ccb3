// Where a process's leak record goes, and how it is replaced without ever being half written.
#pragma once

#include <string_view>

#include "os/options/options.h"

namespace msgc::report {

// Tells a process from a later one with the same id.
struct ProcessIdentity {
  uint64_t pid = 0;
  uint64_t started = 0;  // in clock ticks since boot; 0 if there is no such process

  static ProcessIdentity of(uint64_t pid);
  bool operator==(const ProcessIdentity&) const = default;
};

class RecordFile : Pinned {
 public:
  // Chooses the name again at the next write. `pattern` is for os::expand_path.
  void name(const char* pattern);

  const ProcessIdentity& owner() const { return owner_; }

  // `write` is given a descriptor, and returns whether it wrote everything. The first failure gets
  // a warning, and leaves the last record in place. The caller holds the collector's lock.
  void replace(FunctionRef<bool(int)> write);

 private:
  void choose_path();
  // Returns what went wrong, or null.
  const char* try_replace(FunctionRef<bool(int)> write) const;

  const char* pattern_ = nullptr;
  ProcessIdentity owner_;
  std::array<char, sizeof(os::Path)> path_{};
  bool warned_ = false;
};

}  // namespace msgc::report
