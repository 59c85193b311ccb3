#include "trace/marker.h"

#include "heap/lookup.h"
#include "os/clock.h"
#include "os/memory/pages.h"
#include "trace/long_lists.h"

namespace msgc::trace {

size_t Marker::long_step(bool alone) {
  constexpr size_t kNarrow = 4;
  constexpr size_t kLongList = 8192;
  const size_t effort = step(alone);
  const size_t before = narrow_effort_;
  const bool is_narrow = !finds_neighbours_ && top_ - stack_.data() + ring_size_ <= kNarrow;
  narrow_effort_ = is_narrow ? before + effort : 0;
  // Each time that the effort has doubled.
  if (narrow_effort_ >= kLongList && std::bit_floor(narrow_effort_) > before) cut_up_list();
  return effort;
}

void Marker::empty_ring() {
  for (; ring_size_ != 0; --ring_size_) push(ring_[ring_first_++ % kRingSize]);
}

void Marker::cut_up_list() {
  empty_ring();
  const bool takes_interior = job_.rules.displacements == nullptr;
  for (const Grey grey : std::span(stack_.data(), top_)) {
    const auto reach = [&](Address node) { mark(node, true); };
    if (find_nodes_ahead(grey.begin(), narrow_effort_, takes_interior, reach)) return;
  }
}

void Marker::publish_custom() {
  if (!job_.custom.put({custom_.data(), std::exchange(custom_size_, 0)})) job_.overflowed = true;
}

void Marker::push(Grey grey) {
  if (top_ == stack_.data() + kStackSize) publish_oldest(kStackSize / 2);
  *top_++ = grey;
}

// Pieces overlap, so that an unaligned pointer is whole in one of them.
void Marker::push_in_pieces(Range bytes, size_t piece) {
  for (; bytes.size() > piece; bytes.end -= piece - heap::kGranule)
    push(Grey(bytes.end - piece, piece));
  push(Grey(bytes.begin, bytes.size()));
}

void Marker::push(Range bytes) { push_in_pieces(bytes, 2 * kMiB); }

__attribute__((noinline)) void Marker::divide(Grey grey) {
  if (grey.size() == Grey::kCustom) {
    if (!job_.drops_custom) custom_[custom_size_++] = grey;
    if (custom_size_ == custom_.size()) publish_custom();
    return;
  }
  const Range bytes = grey.bytes();
  if (grey.size() == Grey::kLarge) {
    return push(Range{bytes.begin, bytes.begin + heap::slot_size(heap::unit_at(bytes.begin))});
  }
  if (bytes.size() <= kMiddlePiece) return push_in_pieces(bytes, kMaxPiece);

  // Reading a page that was never touched costs a fault.
  const Range pages{align_down(bytes.begin, os::page_size()), align_up(bytes.end, os::page_size())};
  size_t untouched = pages.size();
  const auto push_run = [&](Range run) {
    push_in_pieces(run.intersect(bytes), kMiddlePiece);
    untouched -= run.size();
  };
  const uint64_t start = os::now();
  if (!os::for_each_data_run(pages, push_run)) return push_run(bytes);
  if (untouched == 0) return;
  job_.untouched_bytes += untouched;
  job_.untouched_ns += os::now() - start;
}

__attribute__((noinline)) void Marker::publish_oldest(size_t count) {
  if (!job_.work.queue_of(index_).put({stack_.data(), count})) job_.overflowed = true;
  top_ = std::copy(stack_.data() + count, top_, stack_.data());
}

bool Marker::take_work() {
  const auto note_dangling = [&](Address slot) {
    if (job_.dangling != nullptr) job_.dangling->put_word(slot);
  };
  const size_t count =
      job_.work.take(index_, {top_, stack_.data() + kStackSize / 2}, note_dangling);
  top_ += count;
  return count != 0;
}

void Marker::offer_work() {
  const size_t size = top_ - stack_.data();
  // Handing over the only piece of work would just move a list from core to core.
  const bool can_spare = size + ring_size_ > 1 && size != 0;
  if (can_spare && job_.work.bitmap().block_count() == 0 && job_.work.queue_of(index_).empty())
    publish_oldest((size + 1) / 2);
}

void Marker::publish_all() {
  empty_ring();
  if (has_work()) publish_oldest(top_ - stack_.data());
}

void Marker::discard_work() {
  top_ = stack_.data();
  ring_size_ = narrow_effort_ = 0;
}

}  // namespace msgc::trace
