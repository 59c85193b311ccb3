// Noticing that an object has been written to.
#pragma once

#include <bit>

#include "base/base.h"

namespace msgc::sites {

constexpr uint64_t spread_bits(uint64_t bits) { return (bits ^ bits >> 32) * 0xd6e8feb86659fd93; }

// `bytes` are whole granules. The sum of the running sums makes the order of the words count.
MSGC_INLINE uint64_t sum_words(Range bytes) {
  using Pair [[gnu::vector_size(16)]] = uint64_t;
  Pair sum{};
  Pair sum_of_sums{};
#pragma GCC unroll 2
  for (Address place = bytes.begin; place < bytes.end; place += sizeof sum) {
    sum += *pointer_to<const Pair>(place);
    sum_of_sums += sum;
  }
  return (sum[0] ^ std::rotl(sum[1], 29)) +
         (std::rotl(sum_of_sums[0], 13) ^ std::rotl(sum_of_sums[1], 43));
}

// A page of zeros adds nothing, so it does not matter whether it is left out.
inline uint64_t sum_pages(Range pages) {
  uint64_t total = 0;
  for (Address page = pages.begin; page < pages.end; page += kSmallestPage)
    total += spread_bits(sum_words({page, page + kSmallestPage})) * (page / kSmallestPage * 2 + 1);
  return total;
}

constexpr uint16_t fold_checksum(uint64_t sum) { return spread_bits(sum) >> 48; }

}  // namespace msgc::sites
