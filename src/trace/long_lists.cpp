#include "trace/long_lists.h"

#include "heap/lookup.h"
#include "os/memory/metadata.h"

namespace msgc::trace {
namespace {

constexpr size_t kLargestNode = kKiB;
// The search may follow this many links for each that was followed alone. It then takes at most a
// few times as long as the list has so far, should that end soon.
constexpr size_t kGain = 32;
constexpr size_t kLanes = 32;
// By chance, one stretch between landmarks in 10^14 is longer. A ring may have no landmark at all.
constexpr size_t kLongestStretch = 2048;

uint64_t unmarked_slots(const heap::MarkWord& bits) {
  return load_relaxed(bits.allocated) & ~load_relaxed(bits.marked);
}

bool is_unmarked(const heap::Object& node) {
  return (unmarked_slots(heap::mark_word_of(node)) & heap::slot_bit(node.slot)) != 0;
}

// A landmark is the first slot of a mark word, and goes by that word's number.
bool is_landmark(const heap::Object& node) { return node.slot % 64 == 0; }
size_t number_of(const heap::Object& node) {
  return &heap::mark_word_of(node) - heap::tables.marks;
}

// The lists whose nodes are of one size class and kind, and have their link at one offset.
struct Lists {
  heap::Unit like;
  size_t link;
  bool takes_interior;
  size_t units;  // that there were when the search began

  bool may_be_in(heap::Unit unit) const {
    return unit.block != 0 && unit.block < units && unit.size_class == like.size_class &&
           unit.kind == like.kind;
  }

  // The slot that the node links to, or none.
  heap::Object next(const heap::Object& node) const {
    const Address word = load_relaxed(*pointer_to<Address>(node.begin + link));
    const heap::Unit unit = heap::unit_at(word);
    const heap::Object slot = may_be_in(unit) ? heap::slot_at(word, unit) : heap::Object{};
    return takes_interior || slot.begin == word ? slot : heap::Object{};
  }

  heap::Object next_landmark(heap::Object node) const {
    for (size_t step = 0; step < kLongestStretch; ++step) {
      node = next(node);
      if (!node || !is_unmarked(node)) break;
      if (is_landmark(node)) return node;
    }
    return {};
  }

  heap::Object landmark(size_t number) const {
    const size_t offset = number % heap::kBitmapWords * 64 * heap::kLayouts[like.size_class].size;
    const Address begin = heap::address_of_unit(number / heap::kBitmapWords) + offset;
    return heap::slot_at(begin, heap::unit_at(begin));
  }

  void for_each_mark_word(auto&& visit) const {
    heap::for_each_block_entry([&](heap::Unit unit) {
      if (!may_be_in(unit)) return;
      for (size_t word = 0; word < heap::kLayouts[unit.size_class].bitmap_words(); ++word)
        visit(unit.block * heap::kBitmapWords + word);
    });
  }
};

// For each landmark, the number of the next one; or 0.
class Shortcuts : Pinned {
 public:
  explicit Shortcuts(const Lists& lists) : lists_(lists) {}
  ~Shortcuts() {
    if (next_ != nullptr) os::free_metadata(next_, size_);
  }

  // Returns false if there is no memory.
  bool find() {
    if (next_ == nullptr) return false;
    lists_.for_each_mark_word([&](size_t number) {
      if ((unmarked_slots(heap::tables.marks[number]) & 1) == 0) return;
      while (busy_ == kLanes) advance();
      lanes_[busy_++] = {number, 0, lists_.landmark(number)};
    });
    while (busy_ != 0) advance();
    return true;
  }

  size_t after(size_t number) const { return next_[number]; }

 private:
  struct Lane {
    size_t start;
    size_t steps;
    heap::Object node;  // is being fetched
  };

  void advance() {
    for (size_t index = 0; index < busy_;) {
      if (advance(lanes_[index])) {
        ++index;
      } else {
        lanes_[index] = lanes_[--busy_];
      }
    }
  }

  // Returns whether the lane goes on.
  bool advance(Lane& lane) {
    if (!is_unmarked(lane.node)) return false;
    if (lane.steps != 0 && is_landmark(lane.node)) {
      next_[lane.start] = number_of(lane.node);
      return false;
    }
    lane.node = lists_.next(lane.node);
    if (!lane.node || ++lane.steps > kLongestStretch) return false;
    __builtin_prefetch(pointer_to(lane.node.begin + lists_.link));
    __builtin_prefetch(&heap::mark_word_of(lane.node));
    return true;
  }

  static_assert(heap::kMaxUnits * heap::kBitmapWords <= UINT32_MAX);

  const Lists& lists_;
  const size_t size_ = lists_.units * heap::kBitmapWords * sizeof(uint32_t);
  uint32_t* const next_ = static_cast<uint32_t*>(os::allocate_metadata(size_));
  std::array<Lane, kLanes> lanes_{};
  size_t busy_ = 0;
};

}  // namespace

bool find_nodes_ahead(Address head, size_t effort, bool takes_interior,
                      FunctionRef<void(Address)> visit) {
  const heap::Unit unit = heap::unit_at(head);
  if (unit.block == 0 || unit.contents != heap::Contents::pointers) return false;
  const heap::Object first = heap::slot_at(head, unit);
  if (first.size > kLargestNode) return false;
  Lists lists{unit, 0, takes_interior, heap::covered_bytes() / heap::kUnitSize};
  heap::Object node;
  for (; !(node = lists.next_landmark(first)); lists.link += sizeof(Address)) {
    if (lists.link + sizeof(Address) == first.size) return false;
  }

  size_t candidates = 0;
  lists.for_each_mark_word([&](size_t number) {
    candidates += std::popcount(unmarked_slots(heap::tables.marks[number]));
  });
  if (candidates > kGain * effort) return false;
  Shortcuts shortcuts(lists);
  if (!shortcuts.find()) return false;
  while (is_unmarked(node)) {
    visit(node.begin);
    const size_t next = shortcuts.after(number_of(node));
    if (next == 0) break;
    node = lists.landmark(next);
  }
  return true;
}

}  // namespace msgc::trace
