// Size classes: steps of 16 bytes up to 256, then four to each doubling up to 256 KiB, and a few
// more for a power of two with a byte to spare.
#pragma once

#include <array>
#include <bit>

#include "base/base.h"

namespace msgc::heap {

// The heap is cut into units. A block is a run of units that holds slots of one size class, or one
// large object.
inline constexpr unsigned kUnitBits = 16;
inline constexpr size_t kUnitSize = size_t{1} << kUnitBits;

inline constexpr size_t kGranule = 16;
inline constexpr size_t kMaxSlots = kUnitSize / kGranule;
inline constexpr size_t kMaxSmallSize = 256 * kKiB;
// Sizes up to this find their class in a table, and have blocks of one unit, as the fast paths
// need.
inline constexpr size_t kMaxTabledSize = 16 * kKiB;

using SizeClass = uint8_t;
inline constexpr SizeClass kLargeClass = 0;
inline constexpr size_t kClassCount = 67;

struct ClassLayout {
  static constexpr unsigned kReciprocalBits = 40;

  uint64_t reciprocal;  // 0 for the large class, whose only slot is slot 0
  uint32_t size;
  uint16_t slots;
  uint8_t units;

  constexpr size_t slot_at(size_t offset) const { return offset * reciprocal >> kReciprocalBits; }
  constexpr size_t bitmap_words() const { return (slots + size_t{63}) / 64; }
};

// The one above 8 KiB is the largest of which a unit holds seven.
inline constexpr std::array<size_t, 10> kExtraSizes{272,  528,   1040,      2064,      4112,
                                                    9360, 16400, 36 * kKiB, 68 * kKiB, 132 * kKiB};

constexpr SizeClass compute_class(size_t size) {
  if (size <= 256) return size == 0 ? 1 : (size + kGranule - 1) / kGranule;
  const unsigned top_bit = std::bit_width(size - 1) - 1;
  size_t index = 17 + 4 * (top_bit - 8) + ((size - 1) >> (top_bit - 2) & 3);
  for (const size_t extra : kExtraSizes) index += extra < size ? 1 : 0;
  return index;
}

inline constexpr auto kLayouts = [] {
  std::array<ClassLayout, kClassCount> layouts{{{0, 0, 1, 0}}};
  for (size_t regular = 0, extras = 0, index = 1; index < kClassCount; ++index) {
    const size_t next = regular + (regular < 256 ? kGranule : std::bit_floor(regular) / 4);
    const bool is_extra = extras < kExtraSizes.size() && kExtraSizes[extras] < next;
    const size_t size = is_extra ? kExtraSizes[extras++] : regular = next;
    size_t units = 1;
    while (size > kMaxTabledSize && units * kUnitSize % size > units * kUnitSize / 16) ++units;
    layouts[index] = {((uint64_t{1} << ClassLayout::kReciprocalBits) + size - 1) / size,
                      static_cast<uint32_t>(size), static_cast<uint16_t>(units * kUnitSize / size),
                      static_cast<uint8_t>(units)};
  }
  return layouts;
}();

static_assert(kLayouts.back().size == kMaxSmallSize);
static_assert(compute_class(kMaxSmallSize) == kClassCount - 1);

static_assert(kLayouts[compute_class(kMaxTabledSize)].size == kMaxTabledSize);

inline constexpr auto kClassByGranules = [] {
  std::array<SizeClass, kMaxTabledSize / kGranule + 1> classes{};
  for (size_t index = 0; index < classes.size(); ++index)
    classes[index] = compute_class(index * kGranule);
  return classes;
}();

MSGC_INLINE SizeClass tabled_class(size_t size) {
  return kClassByGranules[(size + kGranule - 1) / kGranule];
}

// Blocks start on a unit, so a slot is aligned to any power of two that divides its size.
MSGC_INLINE SizeClass class_for(size_t size, size_t alignment = kGranule) {
  if (size > kMaxSmallSize || alignment > kUnitSize) return kLargeClass;
  SizeClass size_class = size <= kMaxTabledSize ? tabled_class(size) : compute_class(size);
  while (alignment > kGranule && (kLayouts[size_class].size & (alignment - 1)) != 0) ++size_class;
  return size_class;
}

constexpr size_t units_for(size_t bytes) { return (bytes + kUnitSize - 1) / kUnitSize; }

}  // namespace msgc::heap
