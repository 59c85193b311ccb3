// How much to hurry a cycle that runs beside the program. This is arithmetic only.
#pragma once

#include "policy/pacer.h"

namespace msgc::policy {

enum class Urgency : uint8_t {
  none,
  assist,  // allocation is outrunning the marker, so the allocating thread helps
  finish,  // end the cycle now, however long the pause
};

// The sizes of the heap by which a cycle should be over. They are fixed as it begins.
class Deadline {
 public:
  struct Usage {
    size_t heap_bytes;    // in blocks
    uint64_t handed_out;  // allocated, less what was freed; 0 if that is not known
  };

  constexpr Deadline() = default;
  // `room` is how much more the heap can take before a limit of the system's.
  Deadline(const Settings& settings, const Pacer& pacer, Usage start, std::optional<size_t> room);

  // Near a limit of the system's, the cycle has to end before the heap is this large.
  size_t ceiling() const { return ceiling_; }

  // For a thread that is about to allocate `wanted` bytes.
  Urgency urgency(Usage now, size_t wanted, bool is_marking) const;
  // How long that thread helps, in nanoseconds: in proportion to what it allocates and to the
  // overshoot, but never so long that it would count as a stall.
  uint64_t assist_time(const Settings& settings, Usage now, size_t wanted) const;

 private:
  size_t with_filled_slots(Usage now) const;

  Usage start_{};
  size_t headroom_ = 0;
  size_t goal_ = SIZE_MAX;
  size_t ceiling_ = SIZE_MAX;
  size_t halfway_ = SIZE_MAX;  // to the nearest limit
};

// How far ahead of the pacer's goal a cycle should start, if the heap grew by `growth` while the
// last one marked.
size_t concurrent_lead(const Settings& settings, const Pacer& pacer, size_t growth);

}  // namespace msgc::policy
