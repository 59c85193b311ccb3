// Where a process's leak record goes, and how it is replaced without ever being half written.
#pragma once

#include <string_view>

#include "collector/collector.h"
#include "os/options/options.h"
#include "report/support/kept_descriptor.h"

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
  const char* path() const { return path_.data(); }

  // Whether the process descends from one that keeps a record under the same pattern. Such records
  // come and go in numbers, so only the latest of those whose writers have ended are kept.
  bool is_childs();
  bool was_written() const { return was_written_; }
  // Returns whether the process now has no record.
  bool remove() const;

  // `write` is given a descriptor, and returns whether it wrote everything. Returns what went
  // wrong, or null. The caller holds the collector's lock.
  const char* replace(FunctionRef<bool(int)> write);

  // The process may be about to lose the right to replace the file. It then writes over it. A
  // descriptor of the folder would allow more, but would be a way out of a chroot.
  void keep_open(collector::Collector& collector);
  int kept_descriptor() const { return kept_.get(); }

 private:
  void choose_path();
  void remove_oldest_siblings() const;
  const char* try_replace(FunctionRef<bool(int)> write) const;

  const char* pattern_ = nullptr;
  ProcessIdentity owner_;
  bool is_childs_ = false;
  bool was_written_ = false;
  uint64_t forked_from_ = 0;  // the process that last owned the file, of which this is a copy
  std::array<char, sizeof(os::Path)> path_{};
  KeptDescriptor kept_;
};

}  // namespace msgc::report
