// The search for coded addresses, on seeded heaps, in both directions.
#include "sites/codings.h"

#include <gtest/gtest.h>

#include <cstring>
#include <functional>
#include <map>
#include <random>

#include "heap/census.h"
#include "heap/object.h"
#include "test_client.h"

namespace msgc::test {
namespace {

using Findings = std::map<uint32_t, std::string>;
constexpr uint32_t kHidden = 1, kLeaked = 2;

// A heap in which a test names each object's site, and a root in which it keeps what it likes.
class Scene {
 public:
  explicit Scene(unsigned seed) : random(seed) {}

  Address lose(uint32_t site, size_t size) {
    const Address object = address_of(allocate(size));
    sites_[object] = site;
    return object;
  }
  Address* keep(size_t words) {
    client_.roots.push_back(allocate(words * sizeof(Address)));
    return static_cast<Address*>(const_cast<void*>(client_.roots.back()));
  }
  size_t any_size() { return (32 + random() % 64) << random() % 6; }

  // Random words, counters, round numbers, doubles and digits.
  void add_ordinary_data(size_t words) {
    const std::function<Address(size_t)> sorts[] = {
        [&](size_t) { return random(); },
        [&](size_t) { return random() % (1 << 24); },
        [&](size_t index) { return index; },
        [&](size_t index) { return 16 * index; },
        [&](size_t index) { return 4096 * index; },
        [&](size_t index) { return 2 * index + (Address{2 * index + 1} << 32); },
        [&](size_t) { return std::bit_cast<Address>(static_cast<double>(random() >> 17)); },
        [&](size_t) { return (random() & 0x0707070707070707) | 0x3030303030303030; },
    };
    for (const auto& sort : sorts) {
      Address* const data = keep(words);
      for (size_t index = 0; index < words; ++index) data[index] = sort(index);
    }
  }

  std::optional<Findings> search(bool can_read = true) {
    the_collector.collect(policy::Trigger::inspection);
    heap::finish_sweep();
    const auto site_of = [&](const heap::Object& object) -> uint32_t {
      const auto site = sites_.find(object.begin);
      return site != sites_.end() ? site->second : 0;
    };
    const auto read = [&](roots::Visitor& visitor) {
      const roots::Origin origin{.kind = roots::Origin::Kind::mapping, .name = {}};
      visitor.visit(Range::of(root.data(), root.size() * sizeof root[0]), origin);
      heap::for_each_object(
          [&](const heap::Object& object) { visitor.visit(object.bytes(), origin); });
      return can_read;
    };
    Findings findings;
    const auto note = [&](uint32_t site, const sites::Coding& coding) {
      findings[site] = coding.name;
    };
    return sites::CodingSearch{site_of, read, note}.run() ? std::optional(findings) : std::nullopt;
  }

  std::mt19937_64 random;
  std::vector<Address> root;

 private:
  TestClient& client_ = fresh_client();
  std::map<Address, uint32_t> sites_;
};

// Each address gets a cell of three words.
using Store = std::function<void(Address* cell, Address address)>;

void expect_found(unsigned seed, const char* name, const Store& store) {
  constexpr size_t kCount = 600;
  Scene scene(seed);
  scene.add_ordinary_data(2000);
  Address* const cells = scene.keep(3 * kCount);
  const size_t size = scene.any_size();
  for (size_t index = 0; index < kCount; ++index) {
    store(&cells[3 * index], scene.lose(kHidden, size));
    scene.lose(kLeaked, seed % 2 == 0 ? size : scene.any_size());
  }
  EXPECT_EQ(scene.search(), (Findings{{kHidden, name}})) << "seed " << seed;
}

TEST(Codings, FindsTheLowBitsAtEveryShiftAmongAnyOtherBits) {
  std::mt19937_64 random(1);
  for (int shift = -4; shift <= 26; ++shift) {
    const Address run = std::rotl((Address{1} << 38) - 16, shift);
    expect_found(shift + 4, shift == 0 ? "truncated" : "shifted",
                 [&](Address* cell, Address address) {
                   *cell = (std::rotl(address, shift) & run) | (random() & ~run);
                 });
  }
}

TEST(Codings, FindsAddressesInHalfAWord) {
  for (unsigned shift = 0; shift <= 4; ++shift) {
    expect_found(shift, "truncated",
                 [&](Address* cell, Address address) { *cell = address >> shift << 32 | 7; });
  }
}

TEST(Codings, FindsDigitsOfEachWidth) {
  for (unsigned bits = 24; bits < 32; ++bits) {
    expect_found(bits, "split", [&](Address* cell, Address address) {
      const uint32_t digits[] = {static_cast<uint32_t>(address % (Address{1} << bits)),
                                 static_cast<uint32_t>(address >> bits)};
      std::memcpy(reinterpret_cast<char*>(cell) + bits % 2 * 4, digits, sizeof digits);
    });
    expect_found(bits, "split", [&](Address* cell, Address address) {
      cell[0] = address % (Address{1} << bits);
      cell[1] = address >> bits;
    });
  }
}

TEST(Codings, FindsDoublesOffsetsAndText) {
  for (unsigned seed = 0; seed < 4; ++seed) {
    const auto printed = [&](const char* format) {
      return [=](Address* cell, Address address) {
        snprintf(reinterpret_cast<char*>(cell) + seed, 20, format, address);
      };
    };
    expect_found(seed, "decimal", printed("id%lu"));
    expect_found(seed, "hexadecimal", printed("%#lx"));
    expect_found(seed, "hexadecimal", printed("%016lXface"));
    expect_found(seed, "floating-point", [](Address* cell, Address address) {
      *cell = std::bit_cast<Address>(static_cast<double>(address));
    });
    expect_found(seed, "offset",
                 [](Address* cell, Address address) { *cell = address - address_of(cell); });
    expect_found(seed, "offset", [](Address* cell, Address address) {
      *cell = (address - address_of(cell) - 4) << 32;
    });
  }
}

TEST(Codings, FindsABiasOfAnySize) {
  for (const size_t bias : {4, 8, 24, 1000, 4096, 50000}) {
    Scene scene(bias);
    Address* const table = scene.keep(2000);
    for (size_t index = 0; index < 2000; ++index) {
      table[index] = scene.lose(kHidden, 3000) - bias;
      scene.lose(kLeaked, 5000);
    }
    EXPECT_EQ(scene.search(), (Findings{{kHidden, "biased"}})) << "bias " << bias;
  }
}

TEST(Codings, FindsSegmentsThatAreBiasedByTheirOwnSize) {
  Scene scene(1);
  for (size_t size = kMiB / 2; size <= 8 * kMiB; size *= 2) {
    scene.lose(kLeaked, 2 * size);
    scene.root.push_back(scene.lose(kHidden, size + 1) - size);
  }
  EXPECT_EQ(scene.search(), (Findings{{kHidden, "biased"}}));
}

TEST(Codings, FindsNothingInOrdinaryData) {
  for (unsigned seed = 0; seed < 12; ++seed) {
    Scene scene(seed);
    scene.add_ordinary_data(20000);
    for (uint32_t site = 1; site <= 40; ++site) {
      const size_t size = site % 2 == 0 ? scene.any_size() : 32 << site % 8;
      const std::array<Address, 4> fields{16U << site % 12, scene.random() % 300, size,
                                          ~Address{0}};
      for (size_t count = 2 << site % 9; count > 0; --count)
        *pointer_to<std::array<Address, 4>>(scene.lose(site, size)) = fields;
    }
    EXPECT_EQ(scene.search(), Findings{}) << "seed " << seed;
  }
}

TEST(Codings, TakesNoOtherRunOfAddressesForTruncatedOnes) {
  Scene scene(1);
  for (size_t count = 0; count < 2000; ++count) {
    const Address object = scene.lose(kLeaked, 256);
    scene.root.insert(scene.root.end(), {0x7f1200000000 | object << 32 >> 32, -object, ~object});
  }
  EXPECT_EQ(scene.search(), Findings{});
}

TEST(Codings, TakesNoPointerIntoANeighbourForABias) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    Scene scene(seed);
    const size_t size = scene.any_size(), offset = 8 * (1 + scene.random() % 2);
    const size_t live_size = seed % 2 == 0 ? size : scene.any_size();
    Address* const table = scene.keep(3000);
    for (size_t index = 0; index < 3000; ++index) {
      table[index] = scene.lose(1 + seed % 2, live_size) + offset;
      if (index % (1 + seed % 5) == 0) scene.lose(kLeaked, size);
    }
    EXPECT_EQ(scene.search(), Findings{}) << "seed " << seed;
  }
}

TEST(Codings, AFewMentionsCountOnlyIfTheyHoldMuch) {
  for (const size_t chain : {1, 100}) {
    for (const size_t mentions : {2, 20}) {
      Scene scene(1);
      for (size_t index = 0, last = 0; index < 2000; ++index) {
        const Address object = scene.lose(kHidden, 64);
        *pointer_to<Address>(object) = index % chain != 0 ? last : 0;
        last = object;
        if (index % 100 == 99 && scene.root.size() < mentions) scene.root.push_back(object << 2);
      }
      EXPECT_EQ(scene.search()->size(), chain == 100 && mentions == 20 ? 1 : 0);
    }
  }
}

TEST(Codings, SaysSoIfMemoryCouldNotBeRead) {
  Scene scene(1);
  scene.lose(kLeaked, 64);
  EXPECT_EQ(scene.search(/*can_read=*/false), std::nullopt);
}

}  // namespace
}  // namespace msgc::test
