#pragma once

#include <algorithm>

#include "heap/tables.h"

namespace msgc::heap {

struct Span {
  size_t first = 0;
  size_t count = 0;

  size_t end() const { return first + count; }
  Range bytes() const { return bytes_of_units(first, count); }
  explicit operator bool() const { return count != 0; }
};

// A set of units as a bitmap, in which neighbours coalesce by themselves. One thread at a time
// changes it; others may read the bits of units that they own.
class UnitSet {
 public:
  // The pool's sets take turns in one table, which grows with the heap.
  explicit constexpr UnitSet(size_t column, uint64_t* const& table = tables.pool_words)
      : table_(table), column_(column) {}

  bool contains(size_t unit) const {
    return (load_relaxed(word_at(unit / 64)) & slot_bit(unit)) != 0;
  }

  void insert(Span span) {
    for_each_word(span, [&](size_t word, uint64_t mask) {
      store_relaxed(word_at(word), word_at(word) | mask);
    });
    for (Hint& hint : hints_) hint.first = std::min(hint.first, excess(span.first, hint.length));
  }
  void erase(Span span) {
    for_each_word(span, [&](size_t word, uint64_t mask) {
      if ((word_at(word) & mask) != 0) store_relaxed(word_at(word), word_at(word) & ~mask);
    });
  }
  // For a set that any thread may change, and in which nobody looks for runs.
  void insert_atomically(size_t unit) {
    __atomic_fetch_or(&word_at(unit / 64), slot_bit(unit), __ATOMIC_SEQ_CST);
  }
  void erase_atomically(size_t unit) {
    __atomic_fetch_and(&word_at(unit / 64), ~slot_bit(unit), __ATOMIC_SEQ_CST);
  }
  size_t count(Span span) const {
    size_t total = 0;
    for_each_word(span, [&](size_t word, uint64_t mask) {
      total += std::popcount(load_relaxed(word_at(word)) & mask);
    });
    return total;
  }

  // The first unit from `from` up to `end` that is, or is not, in the set; else `end`.
  size_t next(size_t from, size_t end, bool in_set) const {
    while (from < end) {
      const uint64_t word = load_relaxed(word_at(from / 64));
      const uint64_t rest = (in_set ? word : ~word) >> (from % 64);
      if (rest != 0) return std::min(end, from + std::countr_zero(rest));
      from = align_down(from, 64) + 64;
    }
    return end;
  }

  // Just past the last unit below `end` that is, or is not, in the set; else 0.
  size_t previous(size_t end, bool in_set) const {
    while (end != 0) {
      const uint64_t word = load_relaxed(word_at((end - 1) / 64));
      const uint64_t rest = (in_set ? word : ~word) << (63 - (end - 1) % 64);
      if (rest != 0) return end - std::countl_zero(rest);
      end = align_down(end - 1, 64);
    }
    return 0;
  }

  void for_each_run(Span span, auto&& visit) const {
    for (size_t first = next(span.first, span.end(), true); first < span.end();) {
      const size_t end = next(first, span.end(), false);
      visit(Span{first, end - first});
      first = next(end, span.end(), true);
    }
  }

  // The lowest run of `length` members below `end` whose address is aligned to `alignment` units.
  Span find(size_t length, size_t alignment, size_t end) {
    size_t first = 0;
    for (const Hint& hint : hints_) {
      if (hint.length <= length) first = std::max(first, hint.first);
    }
    for (;;) {
      first = align_up(tables.first_unit + next(first, end, true), alignment) - tables.first_unit;
      if (first + length > end) break;
      const size_t gap = next(first, first + length, false);
      if (gap == first + length) break;
      first = gap;
    }
    if (alignment == 1) hints_[length % hints_.size()] = {length, std::min(first, end)};
    return first + length <= end ? Span{first, length} : Span{};
  }

 private:
  // No run of this length starts before `first`.
  struct Hint {
    size_t length = 0;
    size_t first = 0;
  };

  uint64_t& word_at(size_t index) const { return table_[index * kPoolSets + column_]; }

  static void for_each_word(Span span, auto&& visit) {
    for (size_t unit = span.first; unit < span.end();) {
      const size_t length = std::min(64 - unit % 64, span.end() - unit);
      visit(unit / 64, (~uint64_t{0} >> (64 - length)) << (unit % 64));
      unit += length;
    }
  }

  uint64_t* const& table_;
  size_t column_;
  std::array<Hint, 11> hints_{};  // for the lengths that were asked for lately
};

}  // namespace msgc::heap
