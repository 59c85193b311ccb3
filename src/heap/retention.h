// How many free units to keep in memory rather than give back to the system.
//
// Memory goes back promptly until the program shows that it wants it again. It is then kept, for as
// long as it keeps being used. All sizes are in units.
#pragma once

#include <algorithm>

#include "heap/size_class.h"

namespace msgc::heap {

class Retention {
 public:
  size_t allowance(size_t in_use) const {
    const size_t reserved = excess(reserve_, in_use);
    return std::max({kAlwaysKept + learned_, reserved, in_use / 16, least_kept_});
  }

  // The collector expects the heap to be this large again before its next cycle.
  void reserve(size_t units) { reserve_ = units; }

  // The program has asked for this.
  void keep_at_least(size_t units) { store_relaxed(least_kept_, units); }
  size_t least_kept() const { return load_relaxed(least_kept_); }

  void on_release(size_t units) { recently_released_ += units; }

  // `fresh` of the units that were taken had to come from the system. `idle` are left.
  void on_take(size_t fresh, size_t idle) {
    const size_t regretted = std::min(fresh, recently_released_);
    recently_released_ -= regretted;
    learned_ += regretted;
    fewest_idle_ = std::min(fewest_idle_, idle);
  }

  // Called about once a second. Returns how many units to give back now.
  size_t decay(size_t in_use, size_t idle) {
    constexpr size_t kLookAhead = 10;  // periods
    const size_t unused = std::min(fewest_idle_, idle);
    const size_t wanted = kAlwaysKept + kLookAhead * excess(idle_at_start_, unused);
    const size_t surplus = excess(unused, std::max(wanted, least_kept_));
    const size_t released = std::min(surplus, surplus / 2 + 4 * kAlwaysKept);
    if (released != 0) {
      learned_ = std::min(learned_, idle - released);
      reserve_ = std::min(reserve_, in_use + idle - released);
    }
    recently_released_ -= recently_released_ / 8;
    fewest_idle_ = idle_at_start_ = idle - released;
    return released;
  }

  void forget() { reserve_ = learned_ = recently_released_ = idle_at_start_ = fewest_idle_ = 0; }

  static constexpr size_t kAlwaysKept = 4 * kMiB / kUnitSize;

 private:
  size_t least_kept_ = 0;
  size_t reserve_ = 0;
  size_t learned_ = 0;
  size_t recently_released_ = 0;
  size_t idle_at_start_ = 0;  // of this period
  size_t fewest_idle_ = 0;    // in this period
};

}  // namespace msgc::heap
