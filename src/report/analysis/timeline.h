// The course of the heap over a run of any length, in a fixed space.
#pragma once

#include <algorithm>
#include <array>
#include <span>

#include "base/base.h"

namespace msgc::report {

// One collection, or several in a row.
struct Moment {
  uint64_t time_us;
  uint64_t heap_bytes;       // the most
  uint64_t live_bytes;       // at the last
  uint64_t reclaimed_bytes;  // since the process began
  uint64_t pause_us;         // the longest

  void extend_to(const Moment& later) {
    *this = {later.time_us, std::max(heap_bytes, later.heap_bytes), later.live_bytes,
             later.reclaimed_bytes, std::max(pause_us, later.pause_us)};
  }
};

// The memory of the process at one time, in bytes.
struct Snapshot {
  uint64_t time_us;
  uint64_t resident;
  uint64_t outside;      // resident, and in neither the heap nor the collector's tables
  uint64_t reachable;    // at the last collection
  uint64_t unreachable;  // likewise, and kept
};

// More than a program takes just to start.
inline constexpr uint64_t kNotableGrowth = 16 << 20;

class Timeline {
 public:
  static constexpr size_t kCapacity = 256;

  void add(const Moment& moment) {
    if (added_++ % stride_ != 0) return moments_[size_ - 1].extend_to(moment);
    if (size_ == kCapacity) halve();
    moments_[size_++] = moment;
  }

  // Not every pause belongs to a collection that has a moment. The latest moment takes those in.
  void include_pause(uint64_t pause_us) {
    if (size_ != 0 && std::ranges::max(moments(), {}, &Moment::pause_us).pause_us < pause_us) {
      moments_[size_ - 1].pause_us = pause_us;
    }
  }

  std::span<const Moment> moments() const { return {moments_.data(), size_}; }

 private:
  void halve() {
    size_ /= 2;
    stride_ *= 2;
    for (size_t index = 0; index < size_; ++index) {
      moments_[index] = moments_[2 * index];
      moments_[index].extend_to(moments_[2 * index + 1]);
    }
  }

  std::array<Moment, kCapacity> moments_{};
  size_t size_ = 0;
  uint64_t stride_ = 1;  // collections to a moment
  uint64_t added_ = 0;
};

}  // namespace msgc::report
