// The core's containers and filters, each against a simple model.
#include <gtest/gtest.h>

#include <bitset>
#include <map>
#include <memory>
#include <random>

#include "arch/cpu.h"
#include "collector/instance.h"
#include "heap/unit_set.h"
#include "os/memory/address_map.h"
#include "roots/added_ranges.h"
#include "trace/pointers/candidates.h"

namespace msgc {
namespace {

TEST(SizeClasses, EachSizeGetsTheSmallestClassThatHoldsIt) {
  for (size_t size = 1; size <= heap::kMaxSmallSize; ++size) {
    const heap::SizeClass size_class = heap::class_for(size);
    ASSERT_GE(heap::kLayouts[size_class].size, size);
    ASSERT_LT(heap::kLayouts[size_class - 1].size, size);
  }
  EXPECT_EQ(heap::class_for(heap::kMaxSmallSize + 1), heap::kLargeClass);
}

TEST(SizeClasses, MultiplyingByTheReciprocalDividesExactly) {
  for (const heap::ClassLayout& layout : std::span(heap::kLayouts).subspan(1)) {
    for (size_t offset = 0; offset < layout.units * heap::kUnitSize; ++offset) {
      ASSERT_EQ(layout.slot_at(offset), offset / layout.size);
    }
  }
}

TEST(UnitSet, FindsTheLowestRunThatFits) {
  constexpr size_t kUnits = 700;
  std::mt19937 random(1);
  std::vector<uint64_t> words(kUnits * heap::kPoolSets);
  uint64_t* const table = words.data();
  const auto set = std::make_unique<heap::UnitSet>(1, table);
  std::string model(kUnits, '.');
  for (int step = 0; step < 20000; ++step) {
    const size_t first = random() % kUnits;
    const heap::Span span{first,
                          1 + random() % std::min<size_t>(kUnits - first, step % 7 == 0 ? 150 : 9)};
    const bool inserts = random() % 2 == 0;
    inserts ? set->insert(span) : set->erase(span);
    model.replace(span.first, span.count, span.count, inserts ? 'x' : '.');

    const size_t length = 1 + random() % 20;
    const heap::Span found = set->find(length, 1, kUnits);
    ASSERT_EQ(found ? found.first : std::string::npos, model.find(std::string(length, 'x')));
    ASSERT_EQ(set->previous(span.end(), false), model.find_last_not_of('x', span.end() - 1) + 1);
  }
}

TEST(AddressMap, AgreesWithAnOrderedMap) {
  std::mt19937 random(2);
  os::AddressMap<int> table;
  std::map<Address, int> model;
  for (int step = 0; step < 50000; ++step) {
    const Address key = 16 * (1 + random() % 3000);
    if (random() % 3 == 0) {
      ASSERT_EQ(table.erase(key), model.erase(key) == 1);
    } else {
      table.insert(key, model[key] = step);
    }
    if (step % 1000 != 0) continue;
    size_t visits = 0;
    table.erase_if([&](Address, int value) { return ++visits, value % 5 == 0; });
    ASSERT_EQ(visits, model.size());
    std::erase_if(model, [](const auto& entry) { return entry.second % 5 == 0; });
    ASSERT_EQ(table.size(), model.size());
    for (const auto& [address, value] : model) ASSERT_EQ(*table.find(address), value);
  }
  table.release();
}

TEST(AddressMap, AgreesWithAMapAtAnyStride) {
  the_collector.ensure_started();
  static os::AddressMap<uint64_t> table;
  std::map<Address, uint64_t> model;
  std::mt19937_64 random(4);
  for (uint64_t step = 1; step <= 200000; ++step) {
    const Address key = (1 + random() % 6000) << (step % 3 * 6);  // three strides
    const uint64_t* const found = table.find(key);
    ASSERT_EQ(found != nullptr ? *found : 0, model.contains(key) ? model[key] : 0);
    if (step % 20000 == 0) {
      const auto unwanted = [&](uint64_t value) { return value % 7 < step / 20000 % 8; };
      table.erase_if([&](Address, uint64_t value) { return unwanted(value); });
      std::erase_if(model, [&](const auto& entry) { return unwanted(entry.second); });
    } else if (step / 30000 % 2 == 1 && random() % 2 == 0 && !model.empty()) {
      const auto [taken, value] = table.take_any();
      ASSERT_EQ(model.at(taken), value);
      model.erase(taken);
    } else if (random() % 4 == 0) {
      ASSERT_EQ(table.erase(key), model.erase(key) == 1);
    } else if (found == nullptr) {
      ASSERT_TRUE(table.add(key, step));
      model[key] = step;
    }
    ASSERT_EQ(table.size(), model.size());
  }
  std::map<Address, uint64_t> listed;
  table.for_each([&](Address key, uint64_t value) { listed[key] = value; });
  EXPECT_EQ(listed, model);
}

TEST(AddedRanges, CoverExactlyWhatWasAddedAndNotRemoved) {
  std::mt19937 random(3);
  std::bitset<300> model;
  for (int step = 0; step < 5000; ++step) {
    const Address begin = random() % 260;
    const Range range{begin, begin + random() % 40};
    const bool adds = random() % 2 == 0;
    ASSERT_TRUE(adds ? roots::add_range(range) : roots::remove_range(range));
    for (Address byte = range.begin; byte < range.end; ++byte) model[byte] = adds;
    std::bitset<300> covered;
    for (const Range added : roots::added_ranges()) {
      for (Address byte = added.begin; byte < added.end; ++byte) covered.flip(byte);
    }
    ASSERT_EQ(covered, model);
  }
  roots::remove_range({0, model.size()});
}

constexpr Address kHeap = 0x47c1'2340'0000;
constexpr uint64_t kSecret = 0x1234'5678'9abc'def1;
using Candidates = std::vector<std::pair<Address, Address>>;

template <typename Filter, bool kOddForms>
Candidates candidates(Range bytes) {
  Candidates found;
  trace::for_each_candidate<Filter, kOddForms>(
      bytes, {kHeap, kSecret},
      [&](Address value, Address place) { found.emplace_back(value, place); });
  return found;
}

template <typename Filter>
void expect_same_as_plain() {
  std::mt19937_64 random(4);
  size_t total = 0;
  for (int round = 0; round < 20000; ++round) {
    std::array<uint64_t, 40> words{};
    for (uint64_t& word : words) {
      const Address pointer = kHeap + random() % kGiB;
      word = std::array{random(),
                        uint64_t{0},
                        pointer,
                        pointer | random() << 48,
                        std::rotl(pointer ^ kSecret, 17),
                        std::rotl(pointer, 8 * (round % 8))}[random() % 6];
    }
    const Range bytes = Range::of(&words[random() % 8], random() % 257);
    ASSERT_EQ((candidates<Filter, false>(bytes)), (candidates<arch::PlainFilter, false>(bytes)));
    ASSERT_EQ((candidates<Filter, true>(bytes)), (candidates<arch::PlainFilter, true>(bytes)));
    total += candidates<Filter, false>(bytes).size();
  }
  EXPECT_GT(total, 20000U);
}

TEST(Filters, EachThatThisCpuHasAgreesWithThePlainOne) {
  for (int level = 1; level <= static_cast<int>(arch::best_vector_level()); ++level) {
    SCOPED_TRACE(level);
    void (*const check)() =
        arch::with_filter(static_cast<arch::VectorLevel>(level),
                          []<typename Filter>(Filter) { return &expect_same_as_plain<Filter>; });
    check();
  }
}

TEST(Filters, FindATaggedPointerAtEveryOffsetAndAScrambledOneAtEveryWord) {
  constexpr Address kPointer = kHeap + 0x1230;
  for (size_t offset = 0; offset <= 184; ++offset) {
    alignas(8) std::array<char, 192> bytes{};
    const Range all = Range::of(bytes.data(), bytes.size());
    const Candidates expected{{kPointer, all.begin + offset}};
    for (const uint64_t form :
         {kPointer | uint64_t{0xfff9} << 48, std::rotl(kPointer ^ kSecret, 17)}) {
      std::memcpy(&bytes[offset], &form, sizeof form);
      ASSERT_EQ((candidates<arch::PlainFilter, true>(all)), expected);
      ASSERT_EQ((candidates<arch::PlainFilter, false>(all)), Candidates{});
      if (offset % 8 != 0) break;
    }
  }
}

}  // namespace
}  // namespace msgc
