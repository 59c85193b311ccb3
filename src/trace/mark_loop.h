// A marker's inner loops. Each is compiled once for each filter, with everything inlined.
//
// A pointer is first resolved to its slot, and waits in a batch while the slot's bits are fetched.
// The batch is then sifted without branches, since whether a slot is marked cannot be predicted.
//
// Objects that were allocated together tend to point at each other. So when a scanned object points
// at a small one close by, the marker stays with the 64 slots that share that one's bitmap word,
// its neighbourhood, until it has followed every pointer among them. That takes no table, no stack
// and no atomic operation for each object, and their memory is fetched in one go.
#pragma once

#include "arch/vectors.h"
#include "heap/lookup.h"
#include "trace/marker.h"
#include "trace/pointers/candidates.h"
#include "trace/pointers/noise.h"

namespace msgc::trace {

class MarkLoop {
 public:
  MarkLoop(Marker& marker, bool any_displacement)
      : marker_(marker),
        top_(marker.top_),
        shape_(marker.job_.shape),
        displacements_(any_displacement ? nullptr : marker.job_.rules.displacements) {}
  ~MarkLoop() {
    marker_.top_ = top_;
    if (has_strays_) marker_.report_strays();
  }

  MSGC_INLINE void mark(Address word) {
    consider<false>(word);
    mark_batch<false>();
  }

  template <typename Filter, bool kOddForms>
  MSGC_INLINE void scan(Range bytes) {
    for_each_candidate<Filter, kOddForms>(bytes, shape_, [&](Address word, Address place) {
      consider<false>(word, kOddForms ? place : 0);
    });
    mark_batch<false>();
  }

  template <typename Filter, bool kOddForms, bool kAlone>
  MSGC_INLINE size_t step() {
    constexpr size_t kStepBytes = 32 * kKiB;
    Grey* const bottom = marker_.stack_.data();
    Grey* const ring = marker_.ring_.data();
    size_t first = marker_.ring_first_;
    size_t last = first + marker_.ring_size_;
    size_t scanned = 0;
    // Objects that lead to their neighbours are in order already.
    if (!marker_.finds_neighbours_ &&
        (bitmap_.block_count() >= kManyBlocks || top_ > bottom + kDeepStack))
      deferred_below_ = bitmap_.covered_words();
    do {
      // In bursts, because a prefetch waits for its page walk, and only close ones overlap.
      if (last - first <= Marker::kRingSize / 2) {
        if (top_ == bottom && last - first <= Marker::kRingSize / 4) mark_batch<kAlone>();
        for (; top_ != bottom && last - first < Marker::kRingSize; ++last) {
          prefetch_object(ring[last % Marker::kRingSize] = *--top_);
        }
        if (first == last) break;
      }
      const Grey grey = ring[first++ % Marker::kRingSize];
      if (grey.size() - 1 >= Marker::kMaxPiece) [[unlikely]] {
        if (!kOddForms && grey.size() == Grey::kCustom && !marker_.job_.drops_custom) {
          scanned += scan_custom<kAlone>(grey.begin());
        } else {
          outside([&] { marker_.divide(grey); });
          scanned += kLine;
        }
        continue;
      }
      if (first == last) prefetch_around(grey);
      ++objects_;
      scanned += scan_object<Filter, kOddForms, kAlone>(grey, last - first);
    } while (scanned < kStepBytes);
    mark_batch<kAlone>();
    flush_deferred<kAlone>();
    marker_.ring_first_ = first;
    marker_.ring_size_ = last - first;
    marker_.finds_neighbours_ = 2 * neighbours_ > objects_;
    return objects_ + scanned / kKiB;
  }

 private:
  using Target = Marker::Target;
  static constexpr size_t kLine = 64;
  static constexpr size_t kMaxNeighbourSize = 128;
  static constexpr size_t kNear = 1024;
  // Either means that there is plenty of work.
  static constexpr size_t kDeepStack = 192;
  static constexpr size_t kManyBlocks = 32;
  static_assert(heap::kLayouts[heap::compute_class(kMaxNeighbourSize)].units == 1);

  struct Neighbourhood {
    heap::MarkWord* bits = nullptr;
    const heap::ClassLayout* layout = nullptr;
    Address base = 0;
    uint64_t pending = 0;  // the slots that have yet to be scanned
  };

  // Adds the slot that `word` points into to the batch, unless `divert` takes it. `place` is where
  // the word was found if it may be in an odd form, and otherwise 0.
  template <bool kAlone>
  MSGC_INLINE void consider(Address word, Address place, auto&& divert) {
    const size_t offset = word - base_;
    if (offset >= heap::covered_bytes()) {
      if (place != 0) has_strays_ |= note_stray(word, place, marker_);
      return note_dangling<kAlone>(word);
    }
    const heap::Unit unit = heap::load_unit(units_[offset >> heap::kUnitBits]);
    const heap::ClassLayout& layout = heap::kLayouts[unit.size_class];
    const size_t block_offset = size_t{unit.block} << heap::kUnitBits;
    const size_t slot = layout.slot_at(offset - block_offset);
    const Address begin = base_ + block_offset + slot * layout.size;
    Target target{&marks_[unit.block * heap::kBitmapWords + slot / 64], Grey(begin, layout.size),
                  static_cast<uint32_t>(slot % 64), unit.contents != heap::Contents::pointer_free};
    if (!kAlone && dangling_ != nullptr &&
        (load_relaxed(target.bits->allocated) >> target.bit & 1) == 0) {
      return note_dangling<kAlone>(word);
    }
    if (!counts_at(word - begin)) return;
    if (place != 0 && word - begin >= kNearStart) [[unlikely]] {
      if (is_noise(word, place, unit, marker_)) return;
    }
    if (layout.size == 0 || unit.contents == heap::Contents::custom) [[unlikely]] {
      target.grey =
          Grey(begin, unit.contents == heap::Contents::custom ? Grey::kCustom : Grey::kLarge);
    } else if (divert(target, begin, layout)) {
      return;
    } else if (const size_t index = target.bits - marks_;
               index < deferred_below_ && layout.size <= GreyBitmap::kLargestObject) {
      bitmap_.prefetch(index);
      marker_.deferred_[deferred_count_++] = 64 * index + target.bit;
      if (deferred_count_ == marker_.deferred_.size()) flush_deferred<kAlone>();
      return;
    }
    __builtin_prefetch(target.bits);
    marker_.batch_[batch_size_++] = target;
    if (batch_size_ == Marker::kBatchSize) mark_batch<kAlone>();
  }

  template <bool kAlone>
  MSGC_INLINE void consider(Address word, Address place = 0) {
    consider<kAlone>(word, place,
                     [](const Target&, Address, const heap::ClassLayout&) { return false; });
  }

  template <bool kAlone>
  MSGC_INLINE void mark_batch() {
    if (batch_size_ == 0) return;
    if (top_ > marker_.stack_.data() + Marker::kStackSize - Marker::kBatchSize) [[unlikely]] {
      outside([&] { marker_.publish_oldest(Marker::kStackSize / 2); });
    }
    const std::span<const Target> targets(marker_.batch_.data(), std::exchange(batch_size_, 0));
    top_ = mark_targets<kAlone>(targets.data(), targets.size(), top_);
    if (!kAlone && dangling_ != nullptr) record_unmarked(*dangling_, targets);
  }

  template <bool kAlone>
  MSGC_INLINE void flush_deferred() {
    if (deferred_count_ != 0)
      bitmap_.add<kAlone>({marker_.deferred_.data(), std::exchange(deferred_count_, 0)});
  }

  // Pushes those that it marks, and returns the new top.
  template <bool kAlone>
  __attribute__((noinline)) static Grey* mark_targets(const Target* targets, size_t count,
                                                      Grey* top) {
    const auto is_new = [](const Target& target) {
      return (load_relaxed(target.bits->allocated) & ~load_relaxed(target.bits->marked)) >>
                 target.bit &
             1;
    };
    std::array<uint8_t, Marker::kBatchSize> chosen;
    if constexpr (!kAlone) {
      const size_t all = std::exchange(count, 0);
      for (size_t index = 0; index < all; ++index) {
        chosen[count] = index;
        count += is_new(targets[index]);
      }
      // Another marker may hold these lines, and atomic operations would wait for them one by one.
      for (size_t index = 0; index < count; ++index)
        arch::prefetch_for_writing(targets[chosen[index]].bits);
    }
    for (size_t index = 0; index < count; ++index) {
      const Target& target = targets[kAlone ? index : chosen[index]];
      uint64_t fresh = 0;
      if constexpr (kAlone) {
        fresh = is_new(target);
        target.bits->marked |= fresh << target.bit;
      } else {
        const uint64_t bit = uint64_t{1} << target.bit;
        fresh = (__atomic_fetch_or(&target.bits->marked, bit, __ATOMIC_RELAXED) & bit) == 0 ? 1 : 0;
      }
      *top = target.grey;
      top += fresh & target.scanned;
    }
    return top;
  }

  // Returns the bytes scanned. `in_ring` more objects are being fetched.
  //
  // Entering a neighbourhood waits for memory, which the ring would not. So while neighbourhoods
  // have been yielding few objects, and the ring has work, only a sample of them is entered.
  template <typename Filter, bool kOddForms, bool kAlone>
  MSGC_INLINE size_t scan_object(Grey grey, size_t in_ring) {
    constexpr ptrdiff_t kWorthwhileYield = 3;
    const bool explores = marker_.surplus_yield_ >= 0 || in_ring < 4 || objects_ % 16 == 0;
    const size_t window = explores ? 2 * kNear : 0;
    Neighbourhood near;
    const auto keep_if_near = [&](const Target& target, Address begin,
                                  const heap::ClassLayout& layout) {
      if (begin - grey.begin() + kNear >= window || layout.size > kMaxNeighbourSize ||
          target.scanned == 0)
        return false;
      if (near.bits == nullptr)
        near = {target.bits, &layout, begin - size_t{target.bit} * layout.size};
      if (near.bits != target.bits) return false;
      near.pending |= uint64_t{1} << target.bit;
      return true;
    };
    for_each_candidate<Filter, kOddForms>(grey.bytes(), shape_, [&](Address word, Address place) {
      // In a list, the wait for the next node can then overlap that for its mark.
      if (in_ring == 0) __builtin_prefetch(pointer_to(word));
      consider<kAlone>(word, kOddForms ? place : 0, keep_if_near);
    });
    if (near.pending == 0) return grey.size();
    const size_t before = objects_;
    const size_t explored = explore<Filter, kOddForms, kAlone>(near);
    neighbours_ += objects_ - before;
    const auto yield = static_cast<ptrdiff_t>(objects_ - before);
    marker_.surplus_yield_ =
        std::clamp(marker_.surplus_yield_ + yield - kWorthwhileYield, -16L, 64L);
    return grey.size() + explored;
  }

  // Scans an object whose fields the client describes, and then those in its neighbourhood that it
  // leads to, which are of the same kind. Returns the bytes scanned.
  template <bool kAlone>
  MSGC_INLINE size_t scan_custom(Address object) {
    const heap::Unit unit = heap::load_unit(units_[(object - base_) >> heap::kUnitBits]);
    const heap::ClassLayout& layout = heap::kLayouts[unit.size_class];
    const heap::Object first = heap::slot_at(object, unit);
    heap::MarkWord& bits = heap::mark_word_of(first);
    const Address base = object - first.slot % 64 * first.size;
    const uint64_t allocated = load_relaxed(bits.allocated);
    const size_t reach =
        kAlone || dangling_ == nullptr ? std::bit_width(allocated) * layout.size : 0;
    const uint64_t unmarked = allocated & ~load_relaxed(bits.marked);
    uint64_t open = unmarked;
    uint64_t pending = heap::slot_bit(first.slot);
    const auto follow = [&](Address word) __attribute__((always_inline)) {
      const size_t offset = word - base;
      if (offset >= reach) return consider<kAlone>(word);
      const size_t slot = layout.slot_at(offset);
      const uint64_t found =
          counts_at(offset - slot * first.size) ? open & heap::slot_bit(slot) : 0;
      open ^= found;
      pending |= found;
    };
    size_t count = 0;
    do {
      const Address begin = base + std::countr_zero(pending) * first.size;
      pending &= pending - 1;
      if (++count == 3 && first.size <= kMaxNeighbourSize) prefetch_lines(base, reach);
      const Fields fields = marker_.job_.model.fields_of({begin, begin + first.size}, unit.kind);
      if (fields.count == 0) outside([&] { marker_.divide(Grey(begin, Grey::kCustom)); });
      for (size_t index = 0; index < fields.count; ++index) {
        const auto* const words = pointer_to<const Address>(begin + index * fields.stride);
        for (uint64_t rest = fields.pattern; rest != 0; rest &= rest - 1) {
          follow(words[63 - std::countr_zero(rest)]);
        }
      }
    } while (pending != 0);
    if (open != unmarked) __atomic_fetch_or(&bits.marked, unmarked ^ open, __ATOMIC_RELAXED);
    objects_ += count;
    return count * first.size;
  }

  // Goes on to the block's other neighbourhoods for as long as they are well filled.
  template <typename Filter, bool kOddForms, bool kAlone>
  MSGC_INLINE size_t explore(Neighbourhood near) {
    constexpr size_t kDense = 12;
    const size_t size = near.layout->size;
    const size_t span = 64 * size;
    size_t total = 0;
    for (size_t visited = 1;; ++visited) {
      total += exhaust<Filter, kOddForms, kAlone>(near, total);
      if (waiting_words_ == 0) {
        objects_ += total;
        return total * size;
      }
      const size_t word = static_cast<size_t>(near.bits - marks_) % heap::kBitmapWords;
      const size_t up = std::countr_zero(waiting_words_ >> word);
      const size_t down = std::countl_zero(waiting_words_ << (63 - word));
      const ptrdiff_t move =
          up <= down ? static_cast<ptrdiff_t>(up) : -static_cast<ptrdiff_t>(down);
      waiting_words_ ^= uint64_t{1} << (word + move);
      near = {near.bits + move, near.layout, near.base + move * span,
              std::exchange(marker_.waiting_[word + move], 0)};
      if (total + kDense < visited * kDense) {
        for (; near.pending != 0; near.pending &= near.pending - 1) {
          consider<kAlone>(near.base + std::countr_zero(near.pending) * size);
        }
      } else {
        // The next two in the same direction are fetched by the time that they are reached.
        const size_t stride = move > 0 ? span : 0 - span;
        for (size_t ahead = visited > 1 && std::abs(move) == 1 ? 2 : 0; ahead <= 2; ++ahead) {
          prefetch_lines(near.base + ahead * stride, span);
        }
      }
    }
  }

  // Follows every pointer within one neighbourhood, and returns how many objects that took. Another
  // marker may be in the same one, which only repeats some work.
  template <typename Filter, bool kOddForms, bool kAlone>
  MSGC_INLINE size_t exhaust(Neighbourhood near, size_t done_before) {
    constexpr size_t kPromising = 3;
    const uint64_t allocated = load_relaxed(near.bits->allocated);
    const uint64_t unmarked = allocated & ~load_relaxed(near.bits->marked);
    note_dangling<kAlone>(near, near.pending & ~allocated);
    near.pending &= unmarked;
    if (near.pending == 0) return 0;
    // The last word of a block has fewer than 64 slots, and the next block lies beyond them.
    const size_t reach = std::bit_width(allocated) * size_t{near.layout->size};
    const bool plain = displacements_ == nullptr;
    uint64_t open = unmarked ^ near.pending;
    size_t count = 0;
    bool promising = done_before >= kPromising;
    // A wave at a time, so that no object's scan waits for the one before.
    do {
      count += std::popcount(near.pending);
      if (!promising && count >= kPromising) {
        promising = true;
        prefetch_lines(near.base, reach);
      }
      const uint64_t found =
          plain ? scan_wave<Filter, kOddForms, kAlone, true>(near, reach, promising)
                : scan_wave<Filter, kOddForms, kAlone, false>(near, reach, promising);
      note_dangling<kAlone>(near, found & ~allocated);
      near.pending = open & found;
      open ^= near.pending;
    } while (near.pending != 0);

    if constexpr (kAlone) {
      near.bits->marked |= unmarked ^ open;
    } else {
      __atomic_fetch_or(&near.bits->marked, unmarked ^ open, __ATOMIC_RELAXED);
    }
    return count;
  }

  // For a pointer out of the neighbourhood. One into the same block waits for explore.
  template <bool kAlone>
  MSGC_INLINE void leave(const Neighbourhood& near, Address word, Address place, bool promising) {
    const size_t offset = word - align_down(near.base, heap::kUnitSize);
    if (!promising || offset >= heap::kUnitSize || (!kAlone && dangling_ != nullptr))
      return consider<kAlone>(word, place);
    const size_t slot = near.layout->slot_at(offset);
    if (!counts_at(offset - slot * near.layout->size)) return;
    marker_.waiting_[slot / 64] |= heap::slot_bit(slot);
    waiting_words_ |= uint64_t{1} << (slot / 64);
  }

  // Scans the pending slots, and returns those of the neighbourhood that they point to. Whether a
  // word is such a pointer cannot be predicted either.
  template <typename Filter, bool kOddForms, bool kAlone, bool kPlain>
  MSGC_INLINE uint64_t scan_wave(const Neighbourhood& near, size_t reach, bool promising) {
    const heap::ClassLayout layout = *near.layout;
    const Address window = shape_.plain.bits;
    uint64_t found = 0;
    const auto follow = [&](Address word, Address place) __attribute__((always_inline)) {
      const size_t offset = word - near.base;
      const size_t slot = layout.slot_at(offset);
      const uint64_t inside = offset < reach ? 1 : 0;
      // With odd forms every candidate is near the window, and the strays among them are counted.
      if (kOddForms ? inside == 0 : ((word ^ window) >> os::kHeapWindowBits | inside) == 0)
        leave<kAlone>(near, word, kOddForms ? place : 0, promising);
      if constexpr (!kPlain) {
        if (inside == 0 || !counts_at(offset - slot * layout.size)) return;
      }
      found |= inside << slot % 64;
    };
    uint64_t pending = near.pending;
    if constexpr (kPlain && !kOddForms && Filter::kCanGather) {
      // What is left are the few objects that also point out of the neighbourhood.
      pending = arch::gather_slots<os::kHeapWindowBits>(
          {near.base, reach, layout.size, layout.reciprocal >> 8}, window, pending, found);
    }
    for (; pending != 0; pending &= pending - 1) {
      const Address begin = near.base + std::countr_zero(pending) * size_t{layout.size};
      if constexpr (kOddForms) {
        for_each_candidate<Filter, true>({begin, begin + layout.size}, shape_, follow);
      } else {
        Address place = begin;
        do {
          follow(*pointer_to<Address>(place), place);
          follow(*pointer_to<Address>(place + 8), place);
        } while ((place += heap::kGranule) != begin + layout.size);
      }
    }
    return found;
  }

  MSGC_INLINE static void prefetch_lines(Address begin, size_t size) {
    for (size_t offset = 0; offset < size; offset += kLine)
      __builtin_prefetch(pointer_to(begin + offset));
  }

  MSGC_INLINE static void prefetch_object(Grey grey) {
    constexpr size_t kMostAhead = 8 * kLine;
    __builtin_prefetch(pointer_to(grey.begin()));
    constexpr size_t kUsualCustomSize = 48;
    const size_t size = grey.size() == Grey::kCustom ? kUsualCustomSize : grey.size();
    __builtin_prefetch(pointer_to(grey.begin() + std::min(size, kMostAhead) - 1));
    if (grey.size() > 2 * kLine)
      prefetch_lines(grey.begin() + kLine, std::min(grey.size(), kMostAhead) - kLine);
  }

  // With nothing else in the ring this is probably a list, and each node a miss that nothing hides.
  // Later nodes are likely to have been allocated just before this one, or just after.
  MSGC_INLINE static void prefetch_around(Grey grey) {
    constexpr size_t kAhead = 2;
    if (grey.size() > 16 * kLine) return;
    prefetch_lines(grey.begin() - kAhead * grey.size(), grey.size());
    prefetch_lines(grey.begin() + kAhead * grey.size(), grey.size());
  }

  MSGC_INLINE void outside(auto&& call) {
    marker_.top_ = top_;
    call();
    top_ = marker_.top_;
  }

  __attribute__((noinline)) static bool note_stray(Address word, Address place, Marker& marker) {
    if (!is_stray(place, marker.job_.shape)) return false;
    marker.strays_.add(word);
    return true;
  }

  __attribute__((noinline)) static bool is_noise(Address word, Address place, heap::Unit unit,
                                                 Marker& marker) {
    marker.report_strays();
    return marker.job_.strays.could_hit(heap::slot_size(unit)) && !has_telling_form(word, place);
  }

  MSGC_INLINE bool counts_at(size_t offset) const {
    return offset == 0 || displacements_ == nullptr ||
           (offset < PointerRules::kMaxDisplacement &&
            (displacements_[offset / 64] & heap::slot_bit(offset)) != 0);
  }

  template <bool kAlone>
  MSGC_INLINE void note_dangling(Address word) {
    if (!kAlone && dangling_ != nullptr) dangling_->put_word(word);
  }
  template <bool kAlone>
  MSGC_INLINE void note_dangling(const Neighbourhood& near, uint64_t slots) {
    if (kAlone || dangling_ == nullptr) return;
    for (; slots != 0; slots &= slots - 1)
      dangling_->put_word(near.base + std::countr_zero(slots) * size_t{near.layout->size});
  }
  // These were freed while they waited in the batch.
  __attribute__((noinline, cold)) static void record_unmarked(GreyQueue& queue,
                                                              std::span<const Target> targets) {
    for (const Target& target : targets) {
      if ((load_relaxed(target.bits->marked) >> target.bit & 1) == 0)
        queue.put_word(target.grey.begin());
    }
  }

  Marker& marker_;
  Grey* top_;
  const PointerShape shape_;
  const uint64_t* const displacements_;
  const Address base_ = heap::tables.base;
  const heap::Unit* const units_ = heap::tables.units;
  heap::MarkWord* const marks_ = heap::tables.marks;
  GreyQueue* const dangling_ = marker_.job_.dangling;

  GreyBitmap& bitmap_ = marker_.job_.work.bitmap();
  size_t deferred_below_ = 0;  // the mark words whose slots go to the bitmap
  size_t deferred_count_ = 0;
  size_t batch_size_ = 0;
  bool has_strays_ = false;
  size_t neighbours_ = 0;       // those of the following that were found in neighbourhoods
  size_t objects_ = 0;          // scanned so far
  uint64_t waiting_words_ = 0;  // which of Marker::waiting_ are not 0
};

}  // namespace msgc::trace
