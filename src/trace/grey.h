#pragma once

#include "base/base.h"

namespace msgc::trace {

// Marked memory that has yet to be scanned: whole granules of 16 bytes, packed into one word.
class Grey {
 public:
  // Two sizes stand for the whole object at that address, which is then looked up.
  static constexpr size_t kCustom = 0;  // the client traces it
  static constexpr size_t kLarge = 32 * kMiB - 16;

  Grey() = default;
  constexpr Grey(Address begin, size_t size) : packed_(begin / 16 << kSizeBits | size / 16) {}

  constexpr Address begin() const { return (packed_ >> kSizeBits) * 16; }
  constexpr size_t size() const { return (packed_ & ((uint64_t{1} << kSizeBits) - 1)) * 16; }
  constexpr Range bytes() const { return {begin(), begin() + size()}; }

 private:
  static constexpr unsigned kSizeBits = 21;
  uint64_t packed_;
};

}  // namespace msgc::trace
