// Finding the words that may point into the heap.
#pragma once

#include <algorithm>
#include <bit>

#include "arch/vectors.h"
#include "trace/pointers/shape.h"

namespace msgc::trace {

// Calls found(value, place) for each candidate in `bytes`, which starts on a word. Without
// kOddForms those are the aligned words in the heap's window. With it they are the 47-bit values
// at any offset, whatever follows them, and the words that libc has scrambled.
template <typename Filter, bool kOddForms>
MSGC_INLINE void for_each_candidate(Range bytes, const PointerShape& shape, auto&& found) {
  constexpr size_t kChunk = 64;
  // A pointer's zone byte cannot be among the first five of the range.
  uint64_t possible = ~uint64_t{0} << PointerShape::kZoneByte;
  for (Address start = bytes.begin; start < bytes.end; start += kChunk) {
    const size_t size = std::min(kChunk, bytes.end - start);
    if constexpr (kOddForms) {
      const arch::ByteMasks masks = Filter::bytes(start, size, shape.zone);
      unsigned scrambled = Filter::words(start, size, shape.scrambled);
      for (uint64_t ends = masks.equal & (masks.high << 1 | 1) & possible; ends != 0;
           ends &= ends - 1) {
        const Address place = start + std::countr_zero(ends) - PointerShape::kZoneByte;
        const Address top = read_unaligned<uint16_t>(place + 4) & 0x7fff;
        found(read_unaligned<uint32_t>(place) | top << 32, place);
      }
      for (; scrambled != 0; scrambled &= scrambled - 1) {
        const Address place = start + 8 * static_cast<size_t>(std::countr_zero(scrambled));
        found(std::rotr(read_unaligned<uint64_t>(place), arch::kScrambleRotation) ^ shape.secret,
              place);
      }
      possible = ~uint64_t{0};
    } else {
      for (unsigned words = Filter::words(start, size, shape.plain); words != 0;
           words &= words - 1) {
        const Address place = start + 8 * static_cast<size_t>(std::countr_zero(words));
        found(read_unaligned<Address>(place), place);
      }
    }
  }
}

}  // namespace msgc::trace
