// Finding the words that may point into the heap.
//
// A filter looks at up to 64 bytes and returns a mask of places worth a closer look. There is one
// for each level of vector support, and all give the same masks as PlainFilter.
#pragma once

#include <immintrin.h>

#include <algorithm>
#include <bit>
#include <cstring>

#include "os/cpu/pointer_shape.h"

#define MSGC_AVX2 __attribute__((target("avx2,bmi,bmi2")))
#define MSGC_AVX512 __attribute__((target("avx2,bmi,bmi2,avx512f,avx512bw,avx512dq,avx512vl")))

namespace msgc::os {

template <typename T>
MSGC_INLINE T read_unaligned(Address address) {
  T value;
  std::memcpy(&value, pointer_to(address), sizeof value);
  return value;
}

// Bit i of each mask stands for byte i.
struct ByteMasks {
  uint64_t equal = 0;  // in their low seven bits: the eighth may be the start of a tag
  uint64_t high = 0;   // 0x80 and above
};

struct PlainFilter {
  static constexpr bool kHasAvx2 = false;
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

// Takes as many whole vectors as fit in kSpan bytes, and leaves the rest to a narrower filter.
template <typename Step, typename Narrower>
struct SteppingFilter {
  static constexpr bool kHasAvx2 = Step::kWidth >= 32;
  template <size_t kSpan = 64>
  static unsigned words(Address start, size_t size, WordPattern pattern) {
    unsigned found = 0;
    size_t done = 0;
    for (; done + Step::kWidth <= kSpan && done + Step::kWidth <= size; done += Step::kWidth) {
      found |= Step::words(start + done, pattern) << (done / 8);
    }
    if (done == size) return found;
    return found | Narrower::template words<Step::kWidth - 1>(start + done, size - done, pattern)
                       << (done / 8);
  }
  template <size_t kSpan = 64>
  static ByteMasks bytes(Address start, size_t size, char wanted) {
    ByteMasks found;
    size_t done = 0;
    const auto add = [&](ByteMasks part) {
      found = {found.equal | part.equal << done, found.high | part.high << done};
    };
    for (; done + Step::kWidth <= kSpan && done + Step::kWidth <= size; done += Step::kWidth) {
      add(Step::bytes(start + done, wanted));
    }
    if (done != size)
      add(Narrower::template bytes<Step::kWidth - 1>(start + done, size - done, wanted));
    return found;
  }
};

struct Sse2Step {
  static constexpr size_t kWidth = 16;
  static unsigned words(Address start, WordPattern pattern) {
    const __m128i masked = _mm_and_si128(_mm_loadu_si128(pointer_to<__m128i>(start)),
                                         _mm_set1_epi64x(static_cast<int64_t>(pattern.mask)));
    const __m128i halves =
        _mm_cmpeq_epi32(masked, _mm_set1_epi64x(static_cast<int64_t>(pattern.bits)));
    return _mm_movemask_pd(_mm_castsi128_pd(_mm_and_si128(halves, _mm_slli_epi64(halves, 32))));
  }
  static ByteMasks bytes(Address start, char wanted) {
    const __m128i data = _mm_loadu_si128(pointer_to<__m128i>(start));
    const __m128i low = _mm_and_si128(data, _mm_set1_epi8(0x7f));
    return {static_cast<uint32_t>(_mm_movemask_epi8(_mm_cmpeq_epi8(low, _mm_set1_epi8(wanted)))),
            static_cast<uint32_t>(_mm_movemask_epi8(data))};
  }
};

struct Avx2Step {
  static constexpr size_t kWidth = 32;
  MSGC_AVX2 static unsigned words(Address start, WordPattern pattern) {
    const __m256i masked = _mm256_and_si256(_mm256_loadu_si256(pointer_to<__m256i>(start)),
                                            _mm256_set1_epi64x(static_cast<int64_t>(pattern.mask)));
    const __m256i wanted = _mm256_set1_epi64x(static_cast<int64_t>(pattern.bits));
    return _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpeq_epi64(masked, wanted)));
  }
  MSGC_AVX2 static ByteMasks bytes(Address start, char wanted) {
    const __m256i data = _mm256_loadu_si256(pointer_to<__m256i>(start));
    const __m256i low = _mm256_and_si256(data, _mm256_set1_epi8(0x7f));
    const __m256i equal = _mm256_cmpeq_epi8(low, _mm256_set1_epi8(wanted));
    return {static_cast<uint32_t>(_mm256_movemask_epi8(equal)),
            static_cast<uint32_t>(_mm256_movemask_epi8(data))};
  }
};

struct Avx512Step {
  static constexpr size_t kWidth = 64;
  MSGC_AVX512 static unsigned words(Address start, WordPattern pattern) {
    const __m512i masked = _mm512_and_si512(_mm512_loadu_si512(pointer_to(start)),
                                            _mm512_set1_epi64(static_cast<int64_t>(pattern.mask)));
    __mmask8 found =
        _mm512_cmpeq_epi64_mask(masked, _mm512_set1_epi64(static_cast<int64_t>(pattern.bits)));
    // GCC 12 fuses the comparison with the widening, and may then spill one byte and reload four.
    __asm__("" : "+k"(found));
    return found;
  }
  MSGC_AVX512 static ByteMasks bytes(Address start, char wanted) {
    const __m512i data = _mm512_loadu_si512(pointer_to(start));
    const __m512i low = _mm512_and_si512(data, _mm512_set1_epi8(0x7f));
    return {_mm512_cmpeq_epi8_mask(low, _mm512_set1_epi8(wanted)), _mm512_movepi8_mask(data)};
  }
};

// Masked loads would spare the narrower steps, but they wait for the cache lines that they skip.
using Sse2Filter = SteppingFilter<Sse2Step, PlainFilter>;
using Avx2Filter = SteppingFilter<Avx2Step, Sse2Filter>;
using Avx512Filter = SteppingFilter<Avx512Step, Avx2Filter>;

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
      const ByteMasks masks = Filter::bytes(start, size, shape.zone);
      unsigned scrambled = Filter::words(start, size, shape.scrambled);
      for (uint64_t ends = masks.equal & (masks.high << 1 | 1) & possible; ends != 0;
           ends &= ends - 1) {
        const Address place = start + std::countr_zero(ends) - PointerShape::kZoneByte;
        const Address top = read_unaligned<uint16_t>(place + 4) & 0x7fff;
        found(read_unaligned<uint32_t>(place) | top << 32, place);
      }
      for (; scrambled != 0; scrambled &= scrambled - 1) {
        const Address place = start + 8 * static_cast<size_t>(std::countr_zero(scrambled));
        found(std::rotr(read_unaligned<uint64_t>(place), kScrambleRotation) ^ shape.secret, place);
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

}  // namespace msgc::os
