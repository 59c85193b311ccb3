// Telling pointers in odd forms from noise.
//
// Compressed or encrypted data has a 47-bit value at every byte, so 32 MiB of it points into any
// block of 4 MiB. How much noise there is shows in the strays: candidates that have the heap's two
// fixed bytes, but point beyond its end. Once there are enough of them to hit a block by chance, a
// value that points deep into that block counts only if its form is one that chance seldom makes.
#pragma once

#include <algorithm>
#include <array>

#include "trace/pointers/shape.h"

namespace msgc::trace {

// Tagged pointers to a block's header, or to its first elements, always count.
inline constexpr size_t kNearStart = 4 * kKiB;

// Whether a candidate at `place` that points beyond the heap is a sign of noise. It is not if it
// ends inside a real pointer: where the heap's address repeats a byte, every pointer would cast a
// stray.
inline bool is_stray(Address place, const PointerShape& shape) {
  constexpr size_t kReach = 2 * PointerShape::kZoneByte;
  if (place == 0 || place % kSmallestPage + kReach > kSmallestPage) return false;
  const char* const bytes = pointer_to<const char>(place);
  return std::none_of(bytes + PointerShape::kZoneByte + 1, bytes + kReach,
                      [&](char byte) { return (byte & 0x7f) == shape.zone; });
}

// Data that is not random makes strays too, but much the same one again and again. So they are
// counted by two of their high bits, and only the rarest sort is believed.
class Strays {
 public:
  void add(Address value) { ++counts_[value >> 32 & (kSorts - 1)]; }
  // Other threads may do this at the same time.
  void add(const Strays& more) {
    for (size_t sort = 0; sort < kSorts; ++sort) {
      if (more.counts_[sort] != 0)
        __atomic_fetch_add(&counts_[sort], more.counts_[sort], __ATOMIC_RELAXED);
    }
  }
  void halve() {
    for (size_t& count : counts_) count /= 2;
  }

  // A stray comes from one in 2^8 bytes of noise, and a hit on a given byte from one in 2^47. So
  // this is true from about a MiB of noise, if a hit on the block has a chance of one in sixteen.
  // The count is only an estimate, and a block below a MiB is not worth any risk.
  bool could_hit(size_t block_size) const {
    if (block_size < kMiB) return false;
    size_t fewest = SIZE_MAX;
    for (const size_t& count : counts_) fewest = std::min(fewest, load_relaxed(count));
    const size_t strays = kSorts * fewest;
    return strays >= 4096 && __uint128_t{strays} * block_size >= size_t{1} << 35;
  }

 private:
  static constexpr size_t kSorts = 4;
  std::array<size_t, kSorts> counts_{};
};

// For a candidate `value` that was found at `place`. True of a whole word at any alignment; of an
// aligned one with a NaN's tag, or with a tag in only one byte; and of one that libc has scrambled.
inline bool has_telling_form(Address value, Address place) {
  // The word's last bytes may be on a page that cannot be read.
  if ((place + PointerShape::kZoneByte) / kSmallestPage !=
      (place + sizeof(Address) - 1) / kSmallestPage)
    return true;
  const auto word = read_unaligned<uint64_t>(place);
  if (word == value || (word ^ value) << 17 != 0) return true;
  const uint64_t tag = word >> 48;
  return place % sizeof(Address) == 0 &&
         ((tag & 0x7ff0) == 0x7ff0 || tag < 0x100 || tag % 0x100 == 0);
}

}  // namespace msgc::trace
