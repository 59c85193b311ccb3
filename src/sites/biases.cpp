#include "sites/biases.h"

#include "heap/object.h"

namespace msgc::sites {
namespace {

using heap::kUnitSize;

constexpr size_t kFewestCases = 4;
constexpr unsigned kClassBits = 8;

Address key_of(uint32_t site, const heap::Object& object) {
  return Address{site} << kClassBits | heap::unit_at(object.begin).size_class;
}

constexpr bool is_most(size_t some, size_t all) { return 4 * some >= 3 * all; }

bool is_large(Address object) { return heap::unit_at(object).size_class == heap::kLargeClass; }

size_t widest_bias(Address object) {
  return is_large(object) ? kUnitSize : std::max(kUnitSize, heap::slot_size(heap::unit_at(object)));
}

// A vector that doubles by adding a segment may point to where that segment's element 0 would be,
// which is its own size before it. This is that place, for a large object of whole pages.
Address own_size_before(Address object) {
  const size_t use = load_relaxed(heap::tables.blocks[heap::unit_at(object).block].large_use);
  return object - align_down(use - 1, kSmallestPage);
}

}  // namespace

Biases::~Biases() {
  peers_.release();
  watched_units_.release();
}

void Biases::Sample::offer(Address object) {
  const size_t place =
      offered_ < objects_.size() ? offered_ : (object * 0x9e3779b97f4a7c15 >> 32) % (offered_ + 1);
  if (place < objects_.size()) objects_[place] = object;
  ++offered_;
}

bool Biases::add_lost(uint32_t site, const heap::Object& object) {
  Peers* peers = peers_.find(key_of(site, object));
  if (peers == nullptr) peers = peers_.insert(key_of(site, object), {});
  if (peers != nullptr) peers->lost.offer(object.begin);
  return peers != nullptr;
}

void Biases::add_first(uint32_t site, const heap::Object& object) {
  if (Peers* const peers = peers_.find(key_of(site, object))) peers->firsts.offer(object.begin);
}

bool Biases::end_sampling() {
  bool complete = true;
  const auto watch = [&](Address first, Address last) {
    for (Address unit = first / kUnitSize; unit <= last / kUnitSize; ++unit)
      complete &= watched_units_.insert(unit, true) != nullptr;
  };
  peers_.for_each([&](Address, const Peers& peers) {
    for (const Sample* const sample : {&peers.lost, &peers.firsts}) {
      for (const Address object : sample->objects()) {
        watch(object - widest_bias(object), object - 1);
        if (is_large(object))
          watch(own_size_before(object) - kUnitSize, own_size_before(object) + kUnitSize);
      }
    }
  });
  return complete;
}

bool Biases::add_pointer(const Address* word, Range bytes, Address holder) {
  if (watched_units_.find(*word / kUnitSize) == nullptr) return true;
  // Most words have a plain meaning: an object's start, a part of the word's own object, or a
  // cursor or an end beside a pointer to the start.
  if (const heap::Object target = heap::find_object(*word)) {
    if (target.begin == holder) return true;
    if (*word == target.begin && (*word % kSmallestPage != 0 || is_large(*word))) return true;
    for (const Address* near = word - 2; near <= word + 2; ++near) {
      if (bytes.contains(address_of(near)) && *near != *word && *near == target.begin) return true;
    }
  }
  if (words_.size() > 2 * sorted_words_ + 1024) sort_words();
  return words_.push(*word);
}

void Biases::sort_words() {
  std::ranges::sort(words_);
  words_.truncate(sorted_words_ = std::unique(words_.begin(), words_.end()) - words_.begin());
}

bool Biases::has_word(Address word) const { return std::ranges::binary_search(words_, word); }

bool Biases::fits(const Peers& peers, Address bias) const {
  const auto offset_of_landing = [&](Address object) {
    return object - bias - heap::find_object(object - bias).begin;
  };
  const std::span<const Address> lost = peers.lost.objects();
  size_t misses = 0;
  Address usual_offset = 0;
  for (const Address object : lost) {
    if (has_word(object - bias)) {
      usual_offset = offset_of_landing(object);
    } else if (!is_most(lost.size() - ++misses, lost.size())) {
      return false;
    }
  }
  // No field that is worth a pointer of its own lies in a slot's last granule.
  size_t cases = 0, hits = 0;
  for (const Sample* const sample : {&peers.lost, &peers.firsts}) {
    for (const Address object : sample->objects()) {
      if (bias >= heap::kGranule && offset_of_landing(object) == usual_offset) continue;
      if (sample == &peers.firsts && std::ranges::count(lost, object) != 0) continue;
      ++cases;
      hits += has_word(object - bias) ? 1 : 0;
    }
  }
  return hits >= kFewestCases && is_most(hits, cases);
}

// Where words are dense many biases fit, and that is chance. But one that is a slot off the true
// one may well fit too.
bool Biases::has_fixed_bias(const Peers& peers) const {
  const std::span<const Address> lost = peers.lost.objects();
  if (lost.size() < kFewestCases) return false;
  const size_t slot_size = heap::slot_size(heap::unit_at(lost[0]));
  Address found = 0;
  for (const Address object : lost.first(kFewestCases)) {
    for (const Address* word = std::ranges::lower_bound(words_, object - widest_bias(object));
         word != words_.end() && *word < object; ++word) {
      if (!fits(peers, object - *word)) continue;
      if (found != 0 && found % slot_size != (object - *word) % slot_size) return false;
      found = object - *word;
    }
  }
  return found != 0;
}

bool Biases::has_bias_of_own_size(const Peers& peers) const {
  const std::span<const Address> objects = peers.firsts.objects();
  if (objects.empty() || !is_large(objects[0])) return false;
  const auto count_at = [&](Address displacement) -> size_t {
    return std::ranges::count_if(
        objects, [&](Address object) { return has_word(own_size_before(object) + displacement); });
  };
  const size_t hits = count_at(0);
  return is_most(hits, objects.size()) &&
         hits >= kFewestCases - 1 + std::min(count_at(kUnitSize), count_at(-kUnitSize));
}

void Biases::for_each_finding(FunctionRef<void(uint32_t, size_t)> visit) {
  sort_words();
  peers_.for_each([&](Address key, const Peers& peers) {
    if (has_fixed_bias(peers) || has_bias_of_own_size(peers))
      visit(key >> kClassBits, peers.lost.offered());
  });
}

}  // namespace msgc::sites
