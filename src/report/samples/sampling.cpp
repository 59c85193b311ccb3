#include "report/samples/sampling.h"

#include <algorithm>
#include <bit>
#include <numbers>

// The library does not load libm, hence the two series.
namespace msgc::report {

size_t sampling_gap(size_t mean, uint64_t random) {
  // -ln(u) for u = fraction / 2^halvings, where the fraction is from 1/2 to 1.
  const int halvings = std::countl_zero(random | 1);
  const double fraction = static_cast<double>((random | 1) << halvings) * 0x1p-64;
  const double ratio = (1 - fraction) / (1 + fraction);
  double sum = 0;
  for (int power = 11; power > 0; power -= 2) sum = sum * ratio * ratio + 1.0 / power;
  const double gap = (halvings * std::numbers::ln2 + 2 * ratio * sum) * static_cast<double>(mean);
  return static_cast<size_t>(std::min(gap, 0x1p62));
}

double sampling_chance(size_t mean, size_t size) {
  constexpr size_t kCertain = 40;
  if (size / kCertain >= mean) return 1;
  // 1 - exp(-x), from the chance for a small part of the object.
  double part = static_cast<double>(std::max<size_t>(size, 1)) / static_cast<double>(mean);
  int doublings = 0;
  for (; part > 0x1p-8; part /= 2) ++doublings;
  double chance = part * (1 - part / 2 * (1 - part / 3));
  for (; doublings > 0; --doublings) chance *= 2 - chance;
  return chance;
}

}  // namespace msgc::report
