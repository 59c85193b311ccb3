// Marking and pacing.
#include <gtest/gtest.h>
#include <sys/resource.h>

#include <random>

#include "collector/instance.h"
#include "collector/workspace.h"
#include "os/clock.h"
#include "test_client.h"

namespace msgc::test {
namespace {

using policy::Trigger;

// A random graph of objects of all sizes. With an odd seed most edges are short, and most objects
// have one size, so that neighbourhoods are explored. Returns the bytes that the roots reach.
size_t build_graph(TestClient& client, unsigned seed) {
  std::mt19937 random(seed);
  std::vector<heap::Object> nodes(60000);
  for (heap::Object& node : nodes) {
    const size_t most = random() % 4000 == 0 ? 3 * kMiB : random() % 100 == 0 ? 20000 : 100;
    const bool usual = seed % 2 == 1 && random() % 8 != 0;
    node =
        heap::find_object(address_of(allocate(usual ? 16 * (1 + seed % 9) : 16 + random() % most)));
  }
  std::vector<std::vector<size_t>> edges(nodes.size());
  for (size_t from = 0; from < nodes.size(); ++from) {
    for (const size_t half : {0, 1}) {
      const bool close = seed % 2 == 1 && random() % 16 != 0;
      const size_t to = edges[from].emplace_back(
          (close ? from + nodes.size() + random() % 80 - 30 : random()) % nodes.size());
      const size_t words = nodes[from].size / 16;
      pointer_to<Address>(nodes[from].begin)[half * words + random() % words] =
          nodes[to].begin + random() % nodes[to].size;
    }
  }
  client.roots = {pointer_to(nodes[0].begin)};
  std::vector<bool> reached(nodes.size());
  size_t bytes = 0;
  for (std::vector<size_t> pending{0}; !pending.empty();) {
    const size_t node = pending.back();
    pending.pop_back();
    if (reached[node]) continue;
    reached[node] = true;
    bytes += nodes[node].size;
    pending.insert(pending.end(), edges[node].begin(), edges[node].end());
  }
  return bytes;
}

void expect_exact_marking(size_t live_bytes) {
  const policy::CycleInfo cycle = the_collector.collect(Trigger::request);
  EXPECT_GT(live_bytes, kMiB);
  EXPECT_EQ(cycle.live_bytes, live_bytes);
  EXPECT_GT(cycle.reclaimed_bytes, live_bytes / 20);
}

TEST(Marking, FindsExactlyWhatIsReachableWithEachFilterAndAnyNumberOfMarkers) {
  static arch::VectorLevel level;
  for (int vectors = 0; vectors <= static_cast<int>(arch::best_vector_level()); ++vectors) {
    for (const unsigned markers : {1, 2, 7}) {
      for (const unsigned shape : {0, 1}) {
        TestClient& client = fresh_client();
        level = static_cast<arch::VectorLevel>(vectors);
        client.on_mark_start = [] { the_collector.workspace()->marking.job().vectors = level; };
        the_collector.settings().markers = markers;
        expect_exact_marking(build_graph(client, 2 * (10 * vectors + markers) + shape));
      }
    }
  }
}

TEST(Marking, FindsExactlyWhatIsReachableConcurrently) {
  TestClient& client = fresh_client();
  the_collector.settings().concurrent = os::Concurrency::always;
  expect_exact_marking(build_graph(client, 5));
}

TEST(Marking, FindsAnUnalignedPointerWhereverALargeObjectIsCut) {
  TestClient& client = fresh_client();
  client.rules.odd_forms = true;
  constexpr size_t kSize = 9 * kMiB;
  auto* const large = allocate<char>(kSize);
  client.roots = {large};
  std::vector<void*> targets;
  for (size_t cut = 64; cut < kSize; cut += 64) {
    std::memcpy(large + cut - 3, &targets.emplace_back(allocate(16)), sizeof(void*));
  }
  // At some addresses of the heap, those pointers read two bytes early are pointers too, to the
  // starts of units. So this object has no such start in it.
  allocate(32);
  const void* const lost = allocate(32);
  the_collector.collect(Trigger::request);
  EXPECT_TRUE(std::all_of(targets.begin(), targets.end(), exists));
  EXPECT_FALSE(exists(lost));
}

TEST(Marking, FinishesWhenTheWorkListCannotGrow) {
  TestClient& client = fresh_client();
  constexpr size_t kRoots = 1000000;
  for (size_t count = 0; count < kRoots; ++count) {
    void** const node = allocate(16);
    node[0] = allocate(16);
    allocate(16);
    client.roots.push_back(node);
  }
  static bool overflowed;
  static struct : collector::Observer {
    void scan_roots(trace::Tracer&) override {
      overflowed |= the_collector.workspace()->marking.job().overflowed;
    }
  } watcher;
  the_collector.add_observer(watcher, collector::Observer::Rank::face);
  rlimit limit{};
  getrlimit(RLIMIT_AS, &limit);
  const rlimit none{0, limit.rlim_max};
  setrlimit(RLIMIT_AS, &none);
  const policy::CycleInfo cycle = the_collector.collect(Trigger::request);
  setrlimit(RLIMIT_AS, &limit);
  EXPECT_TRUE(overflowed);
  EXPECT_EQ(cycle.live_bytes, kRoots * 32);
  EXPECT_EQ(cycle.reclaimed_bytes, kRoots * 16);
}

// Grows a heap a megabyte at a time, and returns its size when the pacer starts a cycle.
struct PacedHeap {
  policy::Settings settings;
  policy::Pacer pacer;
  size_t size = 0;
  uint64_t now = 0;

  void end_cycle(size_t live, size_t reclaimed, uint64_t cpu_time = 100 * os::kMillisecond) {
    size = live;
    const policy::CycleInfo cycle{.reclaims = true,
                                  .marking_cpu_ns = cpu_time,
                                  .first_pause_cpu_ns = cpu_time,
                                  .scanned_bytes = live,
                                  .live_bytes = live,
                                  .reclaimed_bytes = reclaimed,
                                  .heap_bytes = live};
    pacer.on_cycle(settings, cycle, {now, live});
  }
  double grow_until_due(uint64_t time_per_step, std::optional<size_t> limit = {}) {
    const size_t before = size;
    for (;; size += kMiB, now += time_per_step) {
      const auto room = limit ? std::optional(*limit - size) : std::nullopt;
      if (size > pacer.checkpoint() && pacer.due(settings, {size, {now, size}, room}, 0)) break;
    }
    return static_cast<double>(size) / static_cast<double>(before);
  }
};

TEST(Pacer, TheGrowthSettingTradesMemoryForCycles) {
  for (const unsigned percent : {25, 100, 300}) {
    PacedHeap heap;
    heap.settings.growth_percent = percent;
    heap.end_cycle(200 * kMiB, 200 * kMiB);
    EXPECT_NEAR(heap.grow_until_due(0), 1 + percent / 100.0, 0.02);
  }
}

TEST(Pacer, BacksOffAfterACycleWithoutGarbageOnlyWhileTheHeapGrowsFast) {
  PacedHeap heap;
  heap.end_cycle(200 * kMiB, 0);
  EXPECT_NEAR(heap.grow_until_due(os::kMillisecond), (400 + 64) / 200.0, 0.02);
  heap.end_cycle(200 * kMiB, 0);
  EXPECT_NEAR(heap.grow_until_due(os::kSecond), 1.05, 0.02);
}

TEST(Pacer, LooksAgainSoonWhenGrowthSlowsAndThenOnlyOnce) {
  constexpr uint64_t kFast = os::kMillisecond / 4, kSlow = 5 * os::kMillisecond;
  PacedHeap heap;
  heap.end_cycle(400 * kMiB, 0);
  EXPECT_GT(heap.grow_until_due(kFast), 2);
  // This cycle came just as the heap was full.
  heap.end_cycle(heap.size, 0);
  EXPECT_NEAR(heap.grow_until_due(kSlow), 1.14, 0.03);
  heap.end_cycle(heap.size, 0);
  EXPECT_GT(heap.grow_until_due(kSlow), 1.9);
}

TEST(Pacer, SpendsASmallShareOfTheTimeOnASlowLeak) {
  for (const uint64_t cpu_time : {200 * os::kMillisecond, 400 * os::kMillisecond}) {
    PacedHeap heap;
    heap.end_cycle(256 * kMiB, 256 * kMiB, cpu_time);
    EXPECT_LT(heap.grow_until_due(os::kSecond / 2), 1.11);
    EXPECT_NEAR(static_cast<double>(cpu_time) / static_cast<double>(heap.now), 0.033, 0.005);
  }
}

TEST(Pacer, PricesACycleByWhatItTook) {
  PacedHeap heap;
  heap.end_cycle(kMiB, 100 * kMiB, os::kMillisecond);
  EXPECT_NEAR(heap.grow_until_due(0), 9, 1);
  heap.end_cycle(kMiB, 100 * kMiB, 100 * os::kMillisecond);
  EXPECT_NEAR(heap.grow_until_due(0), 9, 1);
  heap.end_cycle(kMiB, 100 * kMiB, 100 * os::kMillisecond);
  EXPECT_NEAR(heap.grow_until_due(0), 140, 5);
  // That was overhead, which marking beside the program would only multiply.
  heap.settings.max_pause_ns = 10 * os::kMillisecond;
  EXPECT_FALSE(heap.pacer.stop_would_be_long(heap.settings, {90 * kMiB, 90 * kMiB}));
  EXPECT_TRUE(heap.pacer.stop_would_be_long(heap.settings, {90 * kMiB, kGiB}));
}

TEST(Pacer, GivesHeadroomForTheTimeThatUntouchedPagesTookOnlyWithoutALeak) {
  constexpr uint64_t kTook = 100 * os::kMillisecond;
  for (const size_t reclaimed : {size_t{0}, 100 * kMiB}) {
    PacedHeap heap;
    heap.size = kGiB;
    const policy::CycleInfo cycle{.reclaims = true,
                                  .marking_cpu_ns = kTook,
                                  .first_pause_cpu_ns = kTook,
                                  .untouched_bytes = kGiB,
                                  .untouched_ns = kTook,
                                  .scanned_bytes = kGiB,
                                  .live_bytes = kGiB,
                                  .reclaimed_bytes = reclaimed,
                                  .heap_bytes = kGiB};
    for (int twice = 0; twice < 2; ++twice) heap.pacer.on_cycle(heap.settings, cycle, {0, kGiB});
    EXPECT_NEAR(heap.grow_until_due(0), reclaimed == 0 ? 1.14 : 1.01, 0.015);
  }
}

TEST(Pacer, AllowsForMemoryThatWasFilledSinceTheLastCycle) {
  PacedHeap heap;
  heap.settings.max_pause_ns = 10 * os::kMillisecond;
  const policy::CycleInfo cycle{.reclaims = true,
                                .untouched_bytes = kGiB,
                                .scanned_bytes = kGiB,
                                .live_bytes = kGiB,
                                .heap_bytes = kGiB};
  heap.pacer.on_cycle(heap.settings, cycle, {0, kGiB});
  EXPECT_FALSE(heap.pacer.stop_would_be_long(heap.settings, {kGiB, kMiB}));
  heap.pacer.on_concurrent_start(heap.settings, {kGiB, kMiB});
  EXPECT_EQ(heap.pacer.headroom(), heap.settings.min_headroom);

  EXPECT_TRUE(heap.pacer.stop_would_be_long(heap.settings, {kGiB, kGiB}));
  heap.pacer.on_concurrent_start(heap.settings, {kGiB, kGiB});
  EXPECT_NEAR(heap.pacer.headroom(), 256 * kMiB, kMiB);
}

TEST(Pacer, DoesNotGrowAHeapWhoseFreeSlotsWereEnough) {
  PacedHeap heap;
  const policy::CycleInfo cycle{.reclaims = true,
                                .scanned_bytes = 20 * kMiB,
                                .live_bytes = 20 * kMiB,
                                .reclaimed_bytes = 40 * kMiB,
                                .heap_bytes = 60 * kMiB};
  heap.pacer.on_cycle(heap.settings, cycle, {0, 0});
  const size_t size = cycle.heap_bytes + 64 * kKiB;
  EXPECT_FALSE(heap.pacer.due(heap.settings, {size, {0, 2 * kMiB}, {}}, 0));
  EXPECT_TRUE(heap.pacer.due(heap.settings, {size, {0, 30 * kMiB}, {}}, 0));
}

TEST(Pacer, CollectsWellBeforeAMemoryLimit) {
  PacedHeap heap;
  heap.end_cycle(200 * kMiB, 0);
  EXPECT_NEAR(heap.grow_until_due(0, 300 * kMiB), 1.25, 0.05);
}

}  // namespace
}  // namespace msgc::test
