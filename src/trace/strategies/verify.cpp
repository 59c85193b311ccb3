#include "trace/strategies/verify.h"

#include "base/text.h"
#include "heap/lookup.h"
#include "os/diagnostics.h"
#include "os/memory/array.h"

namespace msgc::trace {
namespace {

void for_each_mark_word(auto&& visit) {
  heap::for_each_block_entry([&](heap::Unit unit) {
    for (size_t word = 0; word < heap::kLayouts[unit.size_class].bitmap_words(); ++word) {
      visit(unit, word, heap::marks_of(unit.block)[word].marked);
    }
  });
}

}  // namespace

void Verifier::begin() {
  dangling_.clear();
  marking_.job().dangling = &dangling_;
}

// A stale word can point at a free slot when it is scanned, and at a new object later. The cycle is
// right to miss that object, but a second marking would find it.
void Verifier::mark_from_dangling_words() {
  marking_.job().dangling = nullptr;
  std::array<Grey, 256> batch;
  while (const size_t count = dangling_.take(batch)) {
    for (size_t index = 0; index < count; ++index) marking_.mark(batch[index].begin());
  }
  marking_.drain();
}

void Verifier::check(FunctionRef<Skip()> scan_roots) {
  mark_from_dangling_words();
  os::ScopedArray<uint64_t> first_marks;
  size_t words = 0;
  for_each_mark_word([&](heap::Unit, size_t, uint64_t&) { ++words; });
  if (!first_marks.reserve(words)) return;
  for_each_mark_word([&](heap::Unit, size_t, uint64_t& marks) {
    (void)first_marks.push(std::exchange(marks, 0));
  });

  marking_.begin_roots(nullptr);
  marking_.job().untouched_bytes = 0;
  const bool complete = scan_roots() == Skip::none;
  marking_.drain();

  size_t index = 0;
  for_each_mark_word([&](heap::Unit unit, size_t word, uint64_t& marks) {
    const uint64_t first = index < words ? first_marks[index++] : 0;
    if (const uint64_t missed = marks & ~first) {
      const size_t slot = 64 * word + std::countr_zero(missed);
      const Address object = heap::address_of_unit(unit.block) + slot * heap::slot_size(unit);
      os::fatal((Text() << "concurrent marking missed the block at " << Hex{object}).view());
    }
    if (!complete) marks = first;
  });
}

}  // namespace msgc::trace
