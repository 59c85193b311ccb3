// The filters of arch/vectors.h, which alone includes this.
#pragma once

#include <immintrin.h>

#include "arch/plain_filter.h"

#define MSGC_AVX2 __attribute__((target("avx2,bmi,bmi2")))
#define MSGC_AVX512 __attribute__((target("avx2,bmi,bmi2,avx512f,avx512bw,avx512dq,avx512vl")))

namespace msgc::arch {

// Takes as many whole vectors as fit in kSpan bytes, and leaves the rest to a narrower filter.
template <typename Step, typename Narrower>
struct SteppingFilter {
  static constexpr bool kCanGather = Step::kWidth >= 32;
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
using BaselineFilter = Sse2Filter;

template <typename Body>
struct Dispatch {
  __attribute__((flatten, noinline)) static auto plain(Body body) { return body(PlainFilter{}); }
  __attribute__((flatten, noinline)) static auto sse2(Body body) { return body(Sse2Filter{}); }
  MSGC_AVX2 __attribute__((flatten)) static auto avx2(Body body) { return body(Avx2Filter{}); }
  MSGC_AVX512 __attribute__((flatten)) static auto avx512(Body body) {
    return body(Avx512Filter{});
  }
};

template <typename Body>
auto with_filter(VectorLevel level, Body body) {
  switch (level) {
    case VectorLevel::avx512:
      return Dispatch<Body>::avx512(body);
    case VectorLevel::avx2:
      return Dispatch<Body>::avx2(body);
    case VectorLevel::sse2:
      return Dispatch<Body>::sse2(body);
    default:
      return Dispatch<Body>::plain(body);
  }
}

MSGC_INLINE uint64_t find_equal(const uint16_t* values, size_t count, uint16_t wanted) {
  const __m128i copies = _mm_set1_epi16(static_cast<int16_t>(wanted));
  uint64_t found = 0;
  for (size_t done = 0; done < count; done += 16) {
    const auto* const vectors = reinterpret_cast<const __m128i*>(values + done);
    const __m128i equal =
        _mm_packs_epi16(_mm_cmpeq_epi16(vectors[0], copies), _mm_cmpeq_epi16(vectors[1], copies));
    found |= static_cast<uint64_t>(_mm_movemask_epi8(equal)) << done;
  }
  return found;
}

}  // namespace msgc::arch
