// The marker's entries into its inner loops.
#include "trace/mark_loop.h"

namespace msgc::trace {
namespace {

template <bool kOddForms, bool kAlone>
size_t step_with(arch::VectorLevel level, Marker& marker) {
  return arch::with_filter(level, [&marker]<typename Filter>(Filter) {
    return MarkLoop(marker, false).step<Filter, kOddForms, kAlone>();
  });
}

}  // namespace

void Marker::scan(Range bytes, bool any_displacement) {
  if (bytes.empty()) return;
  arch::with_filter(job_.vectors, [&]<typename Filter>(Filter) {
    MarkLoop loop(*this, any_displacement);
    if (job_.rules.odd_forms) {
      loop.scan<Filter, true>({align_down(bytes.begin, 8), bytes.end});
    } else {
      loop.scan<Filter, false>({align_up(bytes.begin, 8), bytes.end});
    }
  });
}

void Marker::mark(Address word, bool any_displacement) {
  MarkLoop(*this, any_displacement).mark(word);
}

size_t Marker::step(bool alone) {
  const arch::VectorLevel level = job_.vectors;
  const auto step = job_.rules.odd_forms
                        ? (alone ? step_with<true, true> : step_with<true, false>)
                        : (alone ? step_with<false, true> : step_with<false, false>);
  const size_t scanned = step(level, *this);
  if (custom_size_ != 0) publish_custom();
  return scanned;
}

}  // namespace msgc::trace
