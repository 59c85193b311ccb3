#include "report/analysis/codings.h"

#include <numbers>

#include "report/analysis/contents.h"
#include "trace/pointers/candidates.h"

namespace msgc::report {
namespace {

constexpr size_t kGranule = 16;

// A plausible hit is one that ordinary data could well produce, as a length or a cursor does.
enum Coding : uint8_t { kShifted, kOffset, kPlausibleOffset, kBiased, kPlausibleBias, kCodings };
constexpr std::array<const char*, kCodings> kNames = {"shifted", "offset", "offset", "biased",
                                                      "biased"};

// A bound on the chance that `hits` of `blocks` are hit, if each is with the chance `rate`.
double chance_of(size_t hits, size_t blocks, double rate) {
  const double factor = std::min(1.0, std::numbers::e * rate * blocks / hits);
  double chance = 1;
  for (size_t hit = 0; hit < std::min<size_t>(hits, 100); ++hit) chance *= factor;
  return chance;
}

class Search final : public roots::Visitor {
 public:
  explicit Search(const Samples& samples) : samples_(samples) {}
  ~Search() {
    hits_.release();
    scores_.release();
  }

  bool run(collector::RootScan scan_roots) {
    if (scan_roots(*this) != Skip::none) return false;
    heap::for_each_object([&](const heap::Object& object) {
      granules_ += object.size / kGranule;
      if (heap::was_unreachable(object)) return;
      for_each_part(object, [&](Range part) { scan(part, 0, object.begin); });
    });
    return hits_.size() != 0 && accuse();
  }

  void visit(Range bytes, const roots::Origin& origin) override {
    if (origin.kind == roots::Origin::Kind::registers) return;
    // Stacks are full of dead words, from which only a shift cannot make a pointer by chance.
    on_stack_ = origin.kind == roots::Origin::Kind::stack;
    scan(bytes, origin.address != 0 ? origin.address - bytes.begin : 0, 0);
    on_stack_ = false;
  }

 private:
  struct Score {
    size_t lost = 0;
    std::array<Tally, kCodings> hit{};
  };

  // `block` is the start of the block that the bytes are in, or 0.
  void scan(Range bytes, Address shift, Address block) {
    for (Address at = bytes.begin; at + sizeof(Address) <= bytes.end; at += sizeof(Address)) {
      const auto word = read_unaligned<Address>(at);
      if (word == 0) continue;
      if (heap_.contains(word + kLargestBias)) {
        try_biases(word);
        continue;
      }
      try_shifts(word);
      const auto low = static_cast<int32_t>(word), high = static_cast<int32_t>(word >> 32);
      try_offset(word & ~Address{1}, at + shift, block, false);  // the low bit is a common tag
      if (word == static_cast<Address>(low)) continue;
      try_offset(low, at + shift, block, true);
      try_offset(high, at + shift + sizeof low, block, true);
    }
  }

  void try_shifts(Address word) {
    constexpr Address kAddressBits = (Address{1} << 47) - 1;
    for (unsigned bits = 1; bits <= 4; ++bits) note((word << bits) & kAddressBits, kShifted);
    for (unsigned bits = 1; bits <= 17; ++bits) note((word >> bits) & kAddressBits, kShifted);
  }

  void try_offset(Address offset, Address place, Address block, bool is_short) {
    const bool near_or_round =
        offset + kSmallestPage < 2 * kSmallestPage || offset % kSmallestPage == 0;
    const Coding coding = is_short || near_or_round ? kPlausibleOffset : kOffset;
    if (offset == 0 || on_stack_) return;
    note(place + offset, coding);
    if (block != 0 && block != place) note(block + offset, coding);
  }

  // The word may simply point into, or just past, the block before.
  void try_biases(Address word) {
    const heap::Object before = heap::find_object(word);
    const Sample* const owner = before ? samples_.find(before) : nullptr;
    const Address end = owner != nullptr ? before.bytes().end - owner->slack : 0;
    if (word == before.begin || word == end) return;
    for (Address start = align_up(word + 1, kGranule); start - word <= kLargestBias;
         start += kGranule) {
      const heap::Object object = heap::find_object(start);
      if (object.begin != start) continue;
      const Sample* const sample = samples_.find(object);
      if (word < end && (sample == nullptr || sample->stack_id != owner->stack_id)) return;
      // A dangling pointer to the start of a free slot.
      if (!before && start - word == object.size) return;
      return note(start, word > end && owner != nullptr && !on_stack_ ? kBiased : kPlausibleBias);
    }
  }

  void note(Address address, Coding coding) {
    if (address % kGranule != 0 || !heap_.contains(address)) return;
    const heap::Object object = heap::find_object(address);
    if (!object) return;
    ++landings_[coding];
    if (object.begin != address || !heap::was_unreachable(object)) return;
    const uint8_t* const known = hits_.find(address);
    hits_.insert(address, (known != nullptr ? *known : 0) | 1 << coding);
  }

  void keep_score(const heap::Object& object, const Sample& sample) {
    Score* score = scores_.find(sample.stack_id + 1);
    if (score == nullptr) score = scores_.insert(sample.stack_id + 1, {});
    if (score == nullptr) return;
    ++score->lost;
    const uint8_t* const codings = hits_.find(object.begin);
    if (codings == nullptr) return;
    // A hit that is not plausible does as well as one that is.
    const unsigned all = *codings | (*codings & (1 << kOffset | 1 << kBiased)) << 1;
    for (unsigned coding = 0; coding < kCodings; ++coding) {
      if ((all >> coding & 1) != 0)
        score->hit[coding] += {static_cast<double>(object.size - sample.slack), 1};
    }
  }

  bool is_beyond_chance(const Score& score, unsigned coding) const {
    constexpr double kPlausibleRate = 0.05, kTolerance = 1e-3;
    const auto hits = static_cast<size_t>(score.hit[coding].objects);
    if (2 * hits < score.lost) return false;
    if (coding == kShifted || coding == kBiased) return true;
    // Landings that hit this site are what is to be explained, and are no measure of chance.
    const double stray = landings_[coding] - std::min(landings_[coding], hits);
    const double least = coding == kOffset ? 0 : kPlausibleRate;
    return chance_of(hits, score.lost, std::max(least, stray / granules_)) < kTolerance;
  }

  bool accuse() {
    heap::for_each_object([&](const heap::Object& object) {
      const Sample* const sample = heap::was_unreachable(object) ? samples_.find(object) : nullptr;
      if (sample != nullptr) keep_score(object, *sample);
    });
    bool is_news = false;
    scores_.for_each([&](Address key, const Score& score) {
      Account* const account = stack_at(key - 1).account;
      for (unsigned coding = 0; account != nullptr && coding < kCodings; ++coding) {
        if (score.hit[coding].objects <= account->coded.objects || !is_beyond_chance(score, coding))
          continue;
        is_news |= account->coded.objects == 0;
        account->coded = score.hit[coding];
        account->coding = kNames[coding];
      }
    });
    return is_news;
  }

  static constexpr size_t kLargestBias = 64;

  const Samples& samples_;
  const Range heap_ = os::region(os::RegionName::heap).range();
  bool on_stack_ = false;
  size_t granules_ = 1;
  std::array<size_t, kCodings> landings_{};  // on any granule of any object
  os::AddressMap<uint8_t> hits_;             // a bit for each coding, by block
  os::AddressMap<Score> scores_;             // by site, plus 1
};

}  // namespace

bool find_coded_pointers(collector::Collector& collector, const Samples& samples) {
  bool is_news = false;
  collector.inspect_roots([&](collector::RootScan scan) { is_news = Search(samples).run(scan); });
  return is_news;
}

}  // namespace msgc::report
