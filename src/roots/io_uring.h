// Telling an io_uring that has nothing in flight from one whose requests may hold pointers.
//
// The kernel does not list requests. But each ordinary request completes once, so a ring is idle
// when as many completions have been posted as requests were taken. Some requests complete several
// times, and spoil the count; a process in which one is seen never has an idle ring again.
#pragma once

#include "os/memory/array.h"
#include "os/memory/mappings.h"
#include "roots/visitor.h"

namespace msgc::roots {

inline constexpr std::string_view kRingName = "anon_inode:[io_uring]";

// Serves one scan. Descriptors come first, since a completion that is posted after the ring's
// memory was scanned would be missed.
class Rings : Pinned {
 public:
  explicit Rings(Visitor& visitor);

  // `path` is the ring's entry in /proc/PID/fdinfo.
  void scan_descriptor(const char* path);
  void scan_mapping(const os::Mapping& mapping);
  void rescan_buffers();

  // Whether one is known to be busy so far; and, after all the mappings, whether one may be.
  bool any_busy() const { return busy_; }
  bool any_in_doubt() const;

 private:
  struct IdleRing {
    uint64_t inode;
    bool history_is_plain;  // it is known to be unused, or its queue has only ordinary requests
    bool took_nothing;
  };

  Visitor& visitor_;
  os::ScopedArray<IdleRing> idle_;
  bool busy_;
};

// The program has made a ring with these flags, which /proc does not show.
void note_new_ring(int ring, uint32_t flags);
// It is about to call io_uring_register.
void note_ring_registration(unsigned operation);

}  // namespace msgc::roots
