// A filter looks at up to 64 bytes, and returns a mask of the places that are worth a closer look.
// This one uses no vectors, and so is both the model for the others and their last resort.
#pragma once

#include "base/unaligned.h"

namespace msgc::arch {

// The words whose bits under `mask` equal `bits`.
struct WordPattern {
  uint64_t mask;
  uint64_t bits;
};

// Bit i of each mask stands for byte i.
struct ByteMasks {
  uint64_t equal = 0;  // in their low seven bits: the eighth may be the start of a tag
  uint64_t high = 0;   // 0x80 and above
};

struct PlainFilter {
  static constexpr bool kCanGather = false;
  // Bit i stands for word i.
  template <size_t kSpan = 64>
  static unsigned words(Address start, size_t size, WordPattern pattern) {
    unsigned found = 0;
    for (size_t word = 0; word < size / 8; ++word) {
      const auto value = read_unaligned<uint64_t>(start + 8 * word);
      found |= static_cast<unsigned>((value & pattern.mask) == pattern.bits) << word;
    }
    return found;
  }
  template <size_t kSpan = 64>
  static ByteMasks bytes(Address start, size_t size, char wanted) {
    ByteMasks found;
    for (size_t byte = 0; byte < size; ++byte) {
      const auto value = read_unaligned<char>(start + byte);
      found.equal |= static_cast<uint64_t>((value & 0x7f) == wanted) << byte;
      found.high |= static_cast<uint64_t>(value < 0) << byte;
    }
    return found;
  }
};

}  // namespace msgc::arch
