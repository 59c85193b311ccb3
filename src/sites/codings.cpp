#include "sites/codings.h"

#include <optional>

#include "heap/object.h"
#include "os/memory/pages.h"
#include "sites/biases.h"
#include "sites/decoder.h"

namespace msgc::sites {
namespace {

using heap::kGranule;

// A handle may point past a header, of up to this many granules.
constexpr size_t kOffsets = 16;
// The mentioned objects, with what they hold, are at least one in this many of a site's lost ones.
constexpr size_t kSmallestShare = 8;

// Where a reading has landed.
struct Cell {
  uint32_t site;
  Form form;
  uint8_t offset;  // in granules
  uint16_t is_decoy;

  Address key() const { return std::bit_cast<Address>(*this); }
};

// Estimates the number of distinct objects in a cell. Once it has kept some, it keeps only one in
// two, then one in four and so on, chosen by address; each stands for the others.
struct Count {
  static constexpr size_t kKeptAtEachRate = 256;

  size_t kept = 0;
  size_t objects = 0;

  size_t rate() const { return size_t{1} << (kept / kKeptAtEachRate); }
  bool wants(Address object) const { return (object * 0x9e3779b97f4a7c15 >> 32) % rate() == 0; }
};

// Calls visit(object, part) for each slot's part of `range`, which is in the heap. A large object
// counts even if it has been freed: it may be a table that has just moved to where we have been.
void for_each_part(Range range, auto&& visit) {
  for (Address next = range.begin; next < range.end;) {
    const heap::Unit unit = heap::unit_at(next);
    const heap::Object slot = unit.block != 0 ? heap::slot_at(next, unit) : heap::Object{};
    if (!slot.bytes().contains(next) || unit.contents == heap::Contents::pointer_free) {
      next = align_up(next + 1, heap::kUnitSize);
      continue;
    }
    const Range part = slot.bytes().intersect(range);
    if (unit.size_class == heap::kLargeClass || heap::is_allocated(slot)) visit(slot, part);
    next = part.end;
  }
}

bool has_lost_objects(heap::Unit unit) {
  return load_relaxed(heap::tables.blocks[unit.block].unreachable_slots) != 0;
}

void for_each_lost_object(auto&& visit) {
  heap::for_each_block_entry([&](heap::Unit unit) {
    if (!has_lost_objects(unit)) return;
    heap::for_each_object_in(unit, [&](const heap::Object& object) {
      if (heap::was_unreachable(object)) visit(object);
    });
  });
}

class Search final : public roots::Visitor, Pinned {
 public:
  explicit Search(const CodingSearch& task) : task_(task) {}
  ~Search() {
    lost_objects_.release();
    counts_.release();
    seen_.release();
    findings_.release();
  }

  bool run() {
    count_lost_objects();
    const auto on_reading = [&](const Reading& reading) { note(reading); };
    const auto on_pointer = [&](const Address* word) {
      if (!reading_lost_) complete_ &= biases_.add_pointer(word, bytes_, holder_);
    };
    decoder_.emplace(heap_, on_reading, on_pointer);
    decoder_->use_only(~bit_of(kLinkAhead));
    if (!complete_ || !task_.read_memory(*this)) return false;
    read_lost_objects();
    counts_.for_each(
        [&](Address key, const Count& count) { weigh(std::bit_cast<Cell>(key), count); });
    biases_.for_each_finding([&](uint32_t site, size_t objects) {
      if (findings_.find(site) == nullptr) add_finding(site, kFormCount, objects);
    });
    findings_.for_each([&](Address site, const Finding& finding) {
      const char* const name = finding.form == kFormCount ? "biased" : name_of(finding.form);
      task_.on_finding(site, {name, finding.objects});
    });
    return complete_;
  }

  void visit(Range bytes, const roots::Origin& origin) override {
    const Address shift = origin.address != 0 ? origin.address - bytes.begin : 0;
    const Range places{align_up(bytes.begin, sizeof(Address)) + shift, bytes.end + shift};
    if (places.empty()) return;
    live_words_ += places.size() / sizeof(Address);
    if (!heap_.contains(places.begin) || heap::unit_at(places.begin).foreign)
      return read(places, shift, 0);
    for_each_part(places, [&](const heap::Object& object, Range part) {
      if (!heap::was_unreachable(object)) read(part, shift, object.begin);
    });
  }

 private:
  struct Finding {
    Form form;
    size_t objects;
  };

  template <typename Value>
  Value& entry(os::AddressMap<Value>& map, Address key, Value& spare) {
    Value* value = map.find(key);
    if (value == nullptr) value = map.insert(key, {});
    complete_ &= value != nullptr;
    return value != nullptr ? *value : spare;
  }

  void count_lost_objects() {
    for_each_lost_object([&](const heap::Object& object) {
      const uint32_t site = task_.site_of(object);
      size_t spare = 0;
      if (site == 0) return;
      ++entry(lost_objects_, site, spare);
      complete_ &= biases_.add_lost(site, object);
    });
    heap::for_each_block_entry([&](heap::Unit unit) {
      const heap::Object first = heap::slot_at(heap::address_of_unit(unit.block), unit);
      if (heap::is_allocated(first)) biases_.add_first(task_.site_of(first), first);
    });
    complete_ &= biases_.end_sampling();
  }

  // The bytes at `places` are to be found `shift` before them.
  void read(Range places, Address shift, Address holder) {
    bytes_ = {places.begin - shift, places.end - shift};
    holder_ = holder;
    decoder_->decode(bytes_, places.begin, holder);
  }

  // A hidden list or tree has its links in lost objects. But so has a leaked one, so a form counts
  // there only if live memory has a way in. Leftovers of pointers would pass for truncated ones,
  // and pointers in packed records for shifted ones.
  void read_lost_objects() {
    Forms forms = ways_in_ | bit_of(kOffset) | bit_of(kOffsetFromBlock) | bit_of(kLinkBack);
    if ((forms & bit_of(kOffsetFromRoot)) != 0) forms |= bit_of(kLinkAhead);
    for (int shift = 8; shift <= kMostShift; shift += 8) forms &= ~bit_of(shifted_by(shift));
    decoder_->use_only(forms);
    reading_lost_ = true;
    // A plain leak mostly has no way in, and should not have to wait long. Links come early.
    const size_t most = ways_in_ != 0 ? SIZE_MAX : kOffsets * kGranule;
    for_each_lost_object([&](const heap::Object& object) {
      if (heap::kind_traits[object.kind].contents == heap::Contents::pointer_free) return;
      const auto read_part = [&](Range part) { read(part, 0, object.begin); };
      const Range bytes{object.begin, object.begin + std::min(object.size, most)};
      if (bytes.size() <= heap::kMaxSmallSize || !os::for_each_data_run(bytes, read_part))
        read_part(bytes);
    });
  }

  bool is_new(Address value, Cell cell, bool is_distance) {
    const Address key = seen_key(value, cell, is_distance);
    if (seen_.find(key) != nullptr) return false;
    complete_ &= seen_.insert(key, true) != nullptr;
    return true;
  }

  static Address seen_key(Address value, Cell cell, bool is_distance) {
    return value << 16 | cell.form << 2 | cell.is_decoy << 1 | (is_distance ? 1 : 0);
  }

  void note(const Reading& reading) {
    const Form form = reading.form;
    const heap::Unit unit = heap::unit_at(reading.address);
    if (unit.block == 0 || (is_weak(form) && !has_lost_objects(unit))) return;
    const heap::Object object = heap::slot_at(reading.address, unit);
    const size_t offset = (reading.address - object.begin) / kGranule;
    if (offset >= kOffsets || object.begin == holder_) return;
    if (!heap::is_allocated(object)) return;
    if (!is_weak(form) && !reading.is_decoy) ways_in_ |= bit_of(form);
    if (!heap::was_unreachable(object)) return;
    // A constant beside a link is no measure of chance.
    if ((form == kLinkBack || form == kLinkAhead) && offset != 0) return;
    // Any table of round numbers fits round slots, at steps that no control would show.
    if (form == kOffsetFromBlock && bytes_.size() > kKiB &&
        (std::has_single_bit(object.size) || reading.distance % (kOffsets * kGranule) == 0))
      return;
    const Cell cell{task_.site_of(object), form, static_cast<uint8_t>(offset), reading.is_decoy};
    if (cell.site == 0 || lost_objects_.find(cell.site) == nullptr) return;
    Count spare;
    Count& count = entry(counts_, cell.key(), spare);
    if (!count.wants(object.begin)) return;
    // A field with the same value in each block leads to a different block from each.
    const bool is_relative = form == kOffset || form == kOffsetFromBlock;
    if (is_relative && !is_new(reading.distance, cell, true)) return;
    if (!is_new(object.begin + offset * kGranule, cell, false)) return;
    count.objects += count.rate();
    ++count.kept;
  }

  // The number of objects in the cell that chance would give.
  double chance_for(Cell cell, size_t lost) const {
    const auto count_at = [&](size_t offset, uint16_t is_decoy) -> double {
      const Cell control{cell.site, cell.form, static_cast<uint8_t>(offset), is_decoy};
      const Count* const count = counts_.find(control.key());
      return count != nullptr ? count->objects : 0;
    };
    // A table of multiples hits offsets at regular steps. But in a strong form, one other offset
    // may well be a field that the program also has the address of.
    std::array<double, kOffsets> others{};
    for (size_t offset = 0; offset < kOffsets; ++offset)
      others[offset] = offset != cell.offset ? count_at(offset, 0) : 0;
    const double next = others[cell.offset ^ 1];
    std::ranges::sort(others, std::greater());
    // A control can come out low by chance too, so there is a least figure. That for a strong form
    // is what random words would give.
    constexpr double kGranules = static_cast<double>(size_t{1} << os::kHeapWindowBits) / kGranule;
    const bool weak = is_weak(cell.form);
    const double least = weak ? std::min(4.0, lost / 16.0) : lost * (live_words_ / kGranules);
    return std::max({least, next, others[weak ? 0 : 1], count_at(cell.offset, 1)});
  }

  void weigh(Cell cell, const Count& count) {
    if (cell.is_decoy != 0 || (is_weak(cell.form) && cell.offset != 0)) return;
    const Finding* const known = findings_.find(cell.site);
    if (known != nullptr && known->form < cell.form) return;
    // At least three, and six standard deviations above twice what chance gives.
    const size_t lost = *lost_objects_.find(cell.site);
    const double chance = chance_for(cell, lost);
    const double surplus = static_cast<double>(count.objects) - 2 * chance - 2;
    if (surplus <= 0 || surplus * surplus <= 36 * chance) return;
    if (count.objects * kSmallestShare >= lost ||
        hold_each(cell, lost / kSmallestShare / count.objects))
      add_finding(cell.site, cell.form, count.objects);
  }

  // Whether a sample of the cell's objects hold, on average, more than that many of their site's.
  bool hold_each(Cell cell, size_t objects) {
    constexpr size_t kSample = 16, kMostTraced = 1 << 16;
    os::AddressMap<bool> reached;
    os::ScopedArray<heap::Object> unscanned;
    size_t held = 0;
    const auto reach = [&](const heap::Object& object) {
      if (!object || !heap::was_unreachable(object) || reached.find(object.begin) != nullptr)
        return;
      complete_ &= reached.insert(object.begin, true) != nullptr && unscanned.push(object);
      held += task_.site_of(object) == cell.site ? 1 : 0;
    };
    seen_.for_each([&](Address key, bool) {
      const Address address = key >> 16;
      if (held == kSample || key != seen_key(address, cell, false)) return;
      const heap::Object object = heap::find_object(address);
      if (object && address == object.begin + cell.offset * kGranule &&
          task_.site_of(object) == cell.site)
        reach(object);
    });
    const size_t wanted = held * objects;
    while (!unscanned.empty() && held <= wanted && reached.size() < kMostTraced) {
      const heap::Object object = unscanned.pop();
      const size_t words = std::min(object.size, heap::kMaxSmallSize) / sizeof(Address);
      for (const Address word : std::span(pointer_to<const Address>(object.begin), words)) {
        if (heap_.contains(word)) reach(heap::find_object(word));
      }
    }
    reached.release();
    return held > wanted || !unscanned.empty();
  }

  void add_finding(uint32_t site, Form form, size_t objects) {
    complete_ &= findings_.insert(site, {form, objects}) != nullptr;
  }

  const CodingSearch& task_;
  const Range heap_ = os::region(os::RegionName::heap).range();
  std::optional<Decoder> decoder_;
  Biases biases_;
  bool complete_ = true;  // no table has failed to grow

  // What is being read.
  bool reading_lost_ = false;
  Range bytes_;
  Address holder_ = 0;

  size_t live_words_ = 0;
  Forms ways_in_ = 0;                    // in which live memory mentions some object
  os::AddressMap<size_t> lost_objects_;  // by site
  os::AddressMap<Count> counts_;         // by cell
  os::AddressMap<bool> seen_;            // the granules and distances that have been counted
  os::AddressMap<Finding> findings_;     // by site
};

}  // namespace

bool CodingSearch::run() const { return Search(*this).run(); }

}  // namespace msgc::sites
