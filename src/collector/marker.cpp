#include "collector/marker.h"

#include "heap/tables.h"
#include "os/pages.h"

namespace msgc::collector {
namespace {

constexpr size_t kMaxPiece = 4 * kKiB;
constexpr size_t kStepBytes = 32 * kKiB;

}  // namespace

// The inner loops. Each is compiled once for each filter, with everything inlined.
struct MarkLoop {
  explicit MarkLoop(Marker& marker, bool any_displacement)
      : marker_(marker),
        top_(marker.top_),
        shape_(marker.job_.shape),
        displacements_(any_displacement ? nullptr : marker.job_.rules.displacements) {}
  ~MarkLoop() { marker_.top_ = top_; }

  template <bool kAlone>
  MSGC_INLINE void consider(Address word) {
    const size_t offset = word - base_;
    if (offset >= heap::covered_bytes()) return note_dangling<kAlone>(word);
    const heap::Unit unit = heap::load_unit(units_[offset >> heap::kUnitBits]);
    const heap::ClassLayout& layout = heap::kLayouts[unit.size_class];
    const size_t block_offset = size_t{unit.block} << heap::kUnitBits;
    const size_t slot = layout.slot_at(offset - block_offset);
    heap::MarkWord& bits = marks_[unit.block * heap::kBitmapWords + slot / 64];
    const uint64_t bit = heap::slot_bit(slot);
    const uint64_t marked = load_relaxed(bits.marked);
    if ((marked & bit) != 0) return;
    if ((load_relaxed(bits.allocated) & bit) == 0) return note_dangling<kAlone>(word);

    const Address begin = base_ + block_offset + slot * layout.size;
    if (word != begin && displacements_ != nullptr && !is_displacement(word - begin)) return;
    if constexpr (kAlone) {
      bits.marked = marked | bit;
    } else if ((__atomic_fetch_or(&bits.marked, bit, __ATOMIC_RELAXED) & bit) != 0) {
      return;
    }
    if (unit.contents == heap::Contents::pointer_free) return;
    size_t size = layout.size;
    if (size == 0 || unit.contents == heap::Contents::custom) [[unlikely]] {
      size = unit.contents == heap::Contents::custom ? 0 : heap::slot_size(unit);
    }
    if (top_ == marker_.stack_.data() + Marker::kStackSize) [[unlikely]] {
      outside([&] { marker_.publish_oldest(Marker::kStackSize / 2); });
    }
    *top_++ = {begin, size};
  }

  template <typename Filter, bool kOddForms>
  MSGC_INLINE void scan(Range bytes, bool end_pointers) {
    os::for_each_candidate<Filter, kOddForms>(bytes, shape_, [&](Address word, Address) {
      consider<false>(word);
      if (end_pointers) consider<false>(word - 1);
    });
  }

  template <typename Filter, bool kOddForms, bool kAlone>
  MSGC_INLINE size_t step() {
    Grey* const bottom = marker_.stack_.data();
    Grey* const ring = marker_.ring_.data();
    size_t first = marker_.ring_first_;
    size_t last = first + marker_.ring_size_;
    size_t scanned = 0;
    do {
      for (; top_ != bottom && last - first < Marker::kRingSize; ++last) {
        --top_;
        __builtin_prefetch(pointer_to(top_->begin));
        ring[last % Marker::kRingSize].begin = top_->begin;
        __asm__("" : "+r"(top_));  // one wide load would not be forwarded from two narrow stores
        ring[last % Marker::kRingSize].size = top_->size;
      }
      if (first == last) break;
      const Grey grey = ring[first++ % Marker::kRingSize];
      if (grey.size - 1 >= kMaxPiece) [[unlikely]] {
        outside([&] { marker_.divide(grey); });
        scanned += 64;
        continue;
      }
      os::for_each_candidate<Filter, kOddForms>(
          {grey.begin, grey.begin + grey.size}, shape_,
          [&](Address word, Address) { consider<kAlone>(word); });
      scanned += grey.size;
    } while (scanned < kStepBytes);
    marker_.ring_first_ = first;
    marker_.ring_size_ = last - first;
    return scanned;
  }

 private:
  MSGC_INLINE void outside(auto&& call) {
    marker_.top_ = top_;
    call();
    top_ = marker_.top_;
  }

  bool is_displacement(size_t offset) const {
    return offset < PointerRules::kMaxDisplacement &&
           (displacements_[offset / 64] & heap::slot_bit(offset)) != 0;
  }

  template <bool kAlone>
  MSGC_INLINE void note_dangling(Address word) {
    if (!kAlone && marker_.job_.dangling != nullptr) [[unlikely]]
      record(*marker_.job_.dangling, word);
  }
  __attribute__((noinline)) static void record(GreyQueue& queue, Address word) {
    const Grey note{word, 0};
    queue.put({&note, 1});
  }

  Marker& marker_;
  Grey* top_;
  const os::PointerShape shape_;
  const uint64_t* const displacements_;
  const Address base_ = heap::tables.base;
  const heap::Unit* const units_ = heap::tables.units;
  heap::MarkWord* const marks_ = heap::tables.marks;
};

namespace {

// Calls body(Filter{}) in code that is compiled for that filter's instructions.
template <typename Body>
struct Dispatch {
  __attribute__((flatten, noinline)) static auto plain(Body body) {
    return body(os::PlainFilter{});
  }
  __attribute__((flatten, noinline)) static auto sse2(Body body) { return body(os::Sse2Filter{}); }
  MSGC_AVX2 __attribute__((flatten)) static auto avx2(Body body) { return body(os::Avx2Filter{}); }
  MSGC_AVX512 __attribute__((flatten)) static auto avx512(Body body) {
    return body(os::Avx512Filter{});
  }
};

template <typename Body>
auto with_filter(os::VectorLevel level, Body body) {
  switch (level) {
    case os::VectorLevel::avx512:
      return Dispatch<Body>::avx512(body);
    case os::VectorLevel::avx2:
      return Dispatch<Body>::avx2(body);
    case os::VectorLevel::sse2:
      return Dispatch<Body>::sse2(body);
    default:
      return Dispatch<Body>::plain(body);
  }
}

template <bool kOddForms, bool kAlone>
size_t step_with(os::VectorLevel level, Marker& marker) {
  return with_filter(level, [&marker]<typename Filter>(Filter) {
    return MarkLoop(marker, false).step<Filter, kOddForms, kAlone>();
  });
}

}  // namespace

void Marker::scan(Range bytes, bool any_displacement, bool end_pointers) {
  if (bytes.empty()) return;
  with_filter(job_.vectors, [&]<typename Filter>(Filter) {
    MarkLoop loop(*this, any_displacement);
    if (job_.rules.odd_forms) {
      loop.scan<Filter, true>({align_down(bytes.begin, 8), bytes.end}, end_pointers);
    } else {
      loop.scan<Filter, false>({align_up(bytes.begin, 8), bytes.end}, end_pointers);
    }
  });
}

void Marker::mark(Address word, bool any_displacement) {
  MarkLoop(*this, any_displacement).consider<false>(word);
}

size_t Marker::step(bool alone) {
  const os::VectorLevel level = job_.vectors;
  if (job_.rules.odd_forms) {
    return alone ? step_with<true, true>(level, *this) : step_with<true, false>(level, *this);
  }
  return alone ? step_with<false, true>(level, *this) : step_with<false, false>(level, *this);
}

void Marker::push(Grey grey) {
  if (top_ == stack_.data() + kStackSize) publish_oldest(kStackSize / 2);
  *top_++ = grey;
}

__attribute__((noinline)) void Marker::divide(Grey grey) {
  if (grey.size == 0) {
    if (!job_.drops_custom && !job_.custom.put({&grey, 1})) job_.overflowed = true;
    return;
  }
  // Pieces overlap, so that an unaligned pointer is whole in one of them.
  constexpr size_t kOverlap = heap::kGranule;
  const auto push_range = [&](Range range) { push({range.begin, range.size()}); };
  const auto split = [&](Range whole) {
    if (whole.size() <= 16 * kMaxPiece) {
      for (; whole.size() > kMaxPiece; whole.end -= kMaxPiece - 64)
        push_range({whole.end - kMaxPiece, whole.end});
      return push_range(whole);
    }
    const Address middle = align_down(whole.begin + whole.size() / 2, kMaxPiece);
    push_range({middle, whole.end});
    push_range({whole.begin, middle + kOverlap});
  };

  // Reading a page that was never touched costs a fault. Halving brings every large object
  // through this band of sizes.
  const Range whole{grey.begin, grey.begin + grey.size};
  if (job_.skips_absent_pages && grey.size >= 256 * kKiB && grey.size <= 4 * kMiB) {
    const Range pages{align_down(whole.begin, os::page_size()),
                      align_up(whole.end, os::page_size())};
    const auto in_pieces = [&](Range run) {
      for (run = run.intersect(whole); !run.empty(); run.begin += 64 * kKiB) {
        push_range({run.begin, std::min(run.begin + 64 * kKiB + kOverlap, run.end)});
      }
    };
    if (os::for_each_resident_run(pages, in_pieces)) return;
  }
  split(whole);
}

__attribute__((noinline)) void Marker::publish_oldest(size_t count) {
  if (!job_.work.queue_of(index_).put({stack_.data(), count})) job_.overflowed = true;
  top_ = std::copy(stack_.data() + count, top_, stack_.data());
}

bool Marker::take_work() {
  constexpr size_t kMostAtOnce = 256;
  const size_t room = stack_.data() + kStackSize - top_;
  const size_t count = job_.work.take(index_, {top_, std::min(room, kMostAtOnce)});
  top_ += count;
  return count != 0;
}

void Marker::offer_work() {
  const size_t size = top_ - stack_.data();
  if (size != 0 && job_.work.queue_of(index_).empty()) publish_oldest((size + 1) / 2);
}

void Marker::publish_all() {
  for (; ring_size_ != 0; --ring_size_) push(ring_[ring_first_++ % kRingSize]);
  if (has_work()) publish_oldest(top_ - stack_.data());
}

void Marker::discard_work() {
  top_ = stack_.data();
  ring_size_ = 0;
}

}  // namespace msgc::collector
