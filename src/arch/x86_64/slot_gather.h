// Following the pointers among up to 64 neighbouring slots, with vectors and without branches.
#pragma once

#include <bit>

#include "arch/x86_64/filters.h"

namespace msgc::arch {

template <unsigned kWindowBits>
MSGC_AVX2 inline uint64_t gather_slots(const SlotRun& run, Address window, uint64_t pending,
                                       uint64_t& found) {
  // Vectors compare as signed, so offsets are biased to make that an unsigned comparison.
  constexpr uint64_t kBias = uint64_t{1} << 63;
  const __m256i base = _mm256_set1_epi64x(static_cast<int64_t>(run.base ^ kBias));
  const __m256i reach = _mm256_set1_epi64x(static_cast<int64_t>(run.reach ^ kBias));
  const __m256i reciprocal = _mm256_set1_epi64x(static_cast<int64_t>(run.reciprocal + 1));
  const __m256i prefix = _mm256_set1_epi64x(static_cast<int64_t>(window >> kWindowBits));
  __m256i slots = _mm256_setzero_si256();
  uint64_t leaving = 0;
  for (; pending != 0; pending &= pending - 1) {
    const Address begin = run.base + std::countr_zero(pending) * run.size;
    __m256i outside = _mm256_setzero_si256();
    size_t done = 0;
    do {
      const __m256i words =
          done + 32 <= run.size
              ? _mm256_loadu_si256(pointer_to<__m256i>(begin + done))
              : _mm256_zextsi128_si256(_mm_loadu_si128(pointer_to<__m128i>(begin + done)));
      const __m256i offsets = _mm256_sub_epi64(words, base);
      const __m256i inside = _mm256_cmpgt_epi64(reach, offsets);
      const __m256i indices = _mm256_srli_epi64(_mm256_mul_epu32(offsets, reciprocal), 32);
      slots = _mm256_or_si256(slots, _mm256_sllv_epi64(_mm256_srli_epi64(inside, 63), indices));
      const __m256i in_window = _mm256_cmpeq_epi64(_mm256_srli_epi64(words, kWindowBits), prefix);
      outside = _mm256_or_si256(outside, _mm256_andnot_si256(inside, in_window));
    } while ((done += 32) < run.size);
    leaving |=
        pending & (0 - pending) & (0 - static_cast<uint64_t>(_mm256_movemask_epi8(outside) != 0));
  }
  const __m128i halves =
      _mm_or_si128(_mm256_castsi256_si128(slots), _mm256_extracti128_si256(slots, 1));
  found |= _mm_cvtsi128_si64(halves) | _mm_extract_epi64(halves, 1);
  return leaving;
}

}  // namespace msgc::arch
