// Blocks, shelves, the pool and the sweep.
#include <gtest/gtest.h>
#include <sched.h>
#include <semaphore.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstring>
#include <latch>
#include <thread>

#include "collector/instance.h"
#include "heap/bins.h"
#include "heap/block.h"
#include "heap/large.h"
#include "heap/lookup.h"
#include "heap/pool.h"
#include "heap/retention.h"
#include "heap/shelf.h"
#include "heap/thread_heap.h"
#include "heap/validate.h"
#include "os/memory/pages.h"
#include "os/threads/threads.h"
#include "test_client.h"

namespace msgc::test {
namespace {

using policy::Trigger;

std::vector<void*> allocate_many(size_t count, size_t size) {
  std::vector<void*> objects(count);
  for (void*& object : objects) object = std::memset(allocate(size), 1, size);
  return objects;
}

size_t unswept_blocks(size_t size) {
  size_t count = 0;
  heap::for_each_block_entry([&](heap::Unit unit) {
    if (unit.size_class == heap::class_for(size) &&
        !heap::is_swept(heap::tables.blocks[unit.block]))
      ++count;
  });
  return count;
}

size_t resident_heap_bytes() {
  size_t bytes = 0;
  heap::for_each_mapped_range([&](Range range) {
    os::for_each_resident_run(range, [&](Range run) { bytes += run.size(); });
  });
  return bytes;
}

uint32_t block_of(const void* object) { return heap::unit_at(address_of(object)).block; }

// Swings the calling thread's bins of many sizes from empty to full. Returns by how much they grew.
size_t enlarge_bins() {
  for (size_t size = 512; size <= 8 * kKiB; size += size / 4) {
    for (int swing = 0; swing < 120; ++swing) {
      std::vector<void*> objects(600 * kKiB / size);
      for (void*& object : objects) object = allocate(size);
      for (void* object : objects) collector::free(the_collector, object);
    }
  }
  return heap::this_thread.own->bin_bytes[heap::kEarnedBudget];
}

TEST(Bins, TheBudgetOfIdleThreadsGoesToBusyOnes) {
  fresh_client();
  constexpr size_t kThreads = 24;  // which want more than the budget between them
  std::vector<size_t> growth(kThreads);
  for (size_t index = 0; index < kThreads; ++index) {
    // Each keeps its heap, as a thread that has gone idle does.
    std::thread([&] {
      growth[index] = enlarge_bins();
      heap::ThreadHeap& own = *std::exchange(heap::this_thread.own, nullptr);
      const collector::Exclusive exclusive;
      for (int cycle = 0; cycle < 2; ++cycle)
        heap::recover_from_idle_threads(false, [](int) { return arch::thread_pointer(); });
      EXPECT_EQ(heap::bin_capacity(own), 0);
    }).join();
  }
  EXPECT_GT(growth.front() * kThreads, 64 * kMiB);
  EXPECT_EQ(growth.back(), growth.front());
}

TEST(Sweep, AFailedAllocationSweepsOnlyItsOwnSizeClass) {
  TestClient& client = fresh_client();
  for (const size_t size : {64, 128}) {
    const std::vector<void*> objects = allocate_many(10 * heap::kUnitSize / size, size);
    for (size_t index = 0; index < objects.size(); index += 2)
      client.roots.push_back(objects[index]);
  }
  heap::empty_unused_caches();
  the_collector.collect(Trigger::growth);
  ASSERT_EQ(unswept_blocks(64), 10U);
  ASSERT_EQ(unswept_blocks(128), 10U);

  const size_t heap_bytes = heap::pool_usage().in_use;
  allocate(64);
  EXPECT_EQ(unswept_blocks(64), 9U);
  allocate_many(5 * heap::kUnitSize / 64 - 1, 64);
  EXPECT_EQ(unswept_blocks(64), 0U);
  EXPECT_EQ(unswept_blocks(128), 10U);
  EXPECT_EQ(heap::pool_usage().in_use, heap_bytes);
  heap::validate();
}

TEST(Sweep, WithGraceReclaimsOnlyWhatWasUnreachableTwiceRunning) {
  TestClient& client = fresh_client();
  the_collector.settings().may_hide_pointers = true;
  void* const lost = allocate(48);
  void* const found_again = allocate(48);
  EXPECT_EQ(the_collector.collect(Trigger::growth).unreachable_bytes, 96U);
  client.roots = {found_again};
  EXPECT_EQ(the_collector.collect(Trigger::growth).reclaimed_bytes, 48U);
  client.roots = {};
  EXPECT_EQ(the_collector.collect(Trigger::growth).reclaimed_bytes, 0U);
  EXPECT_FALSE(exists(lost));
  EXPECT_TRUE(exists(found_again));
}

TEST(Sweep, WhatWasReclaimedIsZeroedBeforeItIsUsedAgain) {
  TestClient& client = fresh_client();
  for (const size_t size : {size_t{32}, size_t{5000}, kMiB}) {
    for (int round = 0; round < 3; ++round) {
      for (int count = 0; count < 10; ++count) {
        auto* const bytes = allocate<char>(size, heap::kMallocKind);
        ASSERT_EQ(std::count(bytes, bytes + size, 0), size);
        if (round == 1) client.roots = {bytes};
        std::memset(bytes, 1, size);
      }
      the_collector.collect(Trigger::request);
    }
  }
}

TEST(Shelves, TheFullestBlockIsUsedFirst) {
  fresh_client();
  const std::vector<void*> objects = allocate_many(3 * 256, 256);
  for (const auto& [block, freed] : {std::pair{0, 200}, {1, 20}, {2, 100}}) {
    for (int slot = 0; slot < freed; ++slot)
      collector::free(the_collector, objects[256 * block + slot]);
  }
  heap::empty_unused_caches();
  const std::vector<void*> again = allocate_many(121, 256);
  EXPECT_EQ(block_of(again[19]), block_of(objects[256]));
  EXPECT_EQ(block_of(again[119]), block_of(objects[512]));
  EXPECT_EQ(block_of(again[120]), block_of(objects[0]));
}

TEST(Shelves, AnIdleThreadsBlocksGoToOthers) {
  TestClient& client = fresh_client();
  std::latch ready(1);
  std::latch done(1);
  const std::jthread idler([&] {
    const std::vector<void*> objects = allocate_many(8192, 512);
    for (size_t index = 0; index < objects.size(); ++index) {
      index % 8 == 0 ? client.roots.push_back(objects[index])
                     : collector::free(the_collector, objects[index]);
    }
    ready.count_down();
    done.wait();
  });
  ready.wait();
  the_collector.collect(Trigger::request);
  the_collector.collect(Trigger::request);
  const size_t heap_bytes = heap::pool_usage().in_use;
  allocate_many(6900, 512);
  EXPECT_EQ(heap::pool_usage().in_use, heap_bytes);
  done.count_down();
}

TEST(Shelves, AnExitedThreadsBlocksGoToOthers) {
  fresh_client();
  std::vector<void*> objects;
  std::jthread([&] { objects = allocate_many(8192, 512); }).join();
  for (size_t index = 0; index < objects.size(); index += 2)
    collector::free(the_collector, objects[index]);
  const size_t heap_bytes = heap::pool_usage().in_use;
  allocate_many(4000, 512);
  EXPECT_EQ(heap::pool_usage().in_use, heap_bytes);
  heap::validate();
}

// Keeps the calling thread on one CPU, where waking up does not take the CPU from another thread.
void queue_on_cpu(int cpu) {
  cpu_set_t only{};
  CPU_SET(cpu, &only);
  EXPECT_EQ(sched_setaffinity(0, sizeof only, &only), 0);
  const sched_param no_priority{};
  EXPECT_EQ(sched_setscheduler(0, SCHED_BATCH, &no_priority), 0);
}

// The owner is asleep on its lock at every step, and runs between two only if the walk waits for
// it.
TEST(Shelves, AWalkOverTheHeapGivesWayToAnOwnerThatSleepsOnItsLock) {
  fresh_client();
  constexpr size_t kBlocks = 400;
  const int cpu = sched_getcpu();
  std::latch ready(1);
  sem_t asked;
  sem_init(&asked, 0, 0);
  std::atomic<int> waiter = 0;
  std::jthread owner([&](const std::stop_token& walked) {
    allocate_many(kBlocks * heap::kUnitSize / 1024, 1024);
    queue_on_cpu(cpu);
    ready.count_down();
    for (sem_wait(&asked); !walked.stop_requested(); sem_wait(&asked)) {
      const os::NoStop no_stop;
      waiter = gettid();
      const os::Guard guard(heap::this_thread.own->lock);
      waiter = 0;
    }
  });
  ready.wait();
  size_t turns = 0;
  std::jthread([&] {
    queue_on_cpu(cpu);
    const os::NoStop no_stop;
    heap::for_each_block([&](const heap::Block&) {
      if (waiter == 0) {
        ++turns;
        sem_post(&asked);
      }
      while (waiter == 0 || os::state_of(waiter) != os::ThreadState::waiting) os::nap(1);
    });
  }).join();
  owner.request_stop();
  sem_post(&asked);
  // The walk waits only so long, so on a busy machine the owner may miss a turn.
  EXPECT_GT(turns, kBlocks / 2);
}

TEST(Pool, EmptyBlocksCoalesceAndServeAnySize) {
  fresh_client();
  const std::vector<void*> small = allocate_many(100000, 80);
  the_collector.collect(Trigger::request);
  EXPECT_LE(address_of(allocate(6 * kMiB)), address_of(small.front()) + 2 * kMiB);
}

TEST(Pool, GetsTheBlocksThatEmptiedWhileTheyWerePinned) {
  for (const auto& [count, size] : {std::pair{20000, 1000}, std::pair{2000, 300000}}) {
    fresh_client();
    std::vector<void*> objects(count);
    for (void*& object : objects) object = allocate(size, heap::kMallocKind);
    const size_t full = heap::pool_usage().in_use;
    {
      const heap::PinnedBlocks pinned;
      for (void* object : objects) collector::free(the_collector, object);
    }
    EXPECT_EQ(heap::pool_usage().in_use, full);
    const os::NoStop no_stop;
    heap::destroy_empty_large_blocks();
    heap::remove_spared_blocks();
    EXPECT_LT(heap::pool_usage().in_use, kMiB) << "blocks of " << size;
  }
}

TEST(Pool, FreedMemoryGoesBackToTheSystem) {
  fresh_client();
  for (void* object : allocate_many(100000, 1000)) collector::free(the_collector, object);
  EXPECT_LT(resident_heap_bytes(), 16 * kMiB);
  the_collector.trim();
  EXPECT_EQ(resident_heap_bytes(), 0U);
}

TEST(Pool, TrimReleasesFreePagesInsideBlocks) {
  fresh_client();
  const std::vector<void*> objects = allocate_many(65536, 256);
  for (size_t index = 0; index < objects.size(); ++index) {
    if (index % 64 != 0) collector::free(the_collector, objects[index]);
  }
  EXPECT_TRUE(the_collector.trim());
  EXPECT_EQ(resident_heap_bytes(), 1024 * os::page_size());
  for (size_t index = 0; index < objects.size(); index += 64)
    ASSERT_EQ(static_cast<char*>(objects[index])[255], 1);
}

TEST(Pool, StepsOverAMappingOfThePrograms) {
  fresh_client();
  allocate(16);
  void* const wanted = pointer_to(heap::address_of_unit(heap::mapped_units()) + 3 * kMiB);
  ASSERT_EQ(mmap(wanted, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0),
            wanted);
  const size_t size = heap::mapped_bytes() + 8 * kMiB;
  const void* const large = allocate(size);
  EXPECT_GT(address_of(large), address_of(wanted));
  EXPECT_FALSE(heap::contains(address_of(wanted)));
  EXPECT_TRUE(heap::contains(address_of(large) + size - 1));
}

TEST(Pool, UntouchedLargeObjectsStayOutOfMemory) {
  TestClient& client = fresh_client();
  for (int count = 0; count < 200; ++count)
    client.roots.push_back(std::memset(allocate(3 * kMiB), 1, 64));
  EXPECT_EQ(the_collector.collect(Trigger::request).live_bytes, 600 * kMiB);
  if (!os::swap_in_use()) {
    EXPECT_LT(resident_heap_bytes(), 60 * kMiB);
  }
}

TEST(Pool, MovingALargeObjectLeavesItsUntouchedPagesOutOfMemory) {
  fresh_client();
  constexpr size_t kSize = 300 * kMiB;
  auto* const before = allocate<char>(kSize, heap::kMallocKind);
  allocate(kSize);  // leaves it no room to grow
  for (size_t offset = 5; offset < kSize; offset += kMiB) before[offset] = 7;
  auto* const after = static_cast<char*>(collector::reallocate(the_collector, before, 2 * kSize));
  ASSERT_NE(after, before);
  for (size_t offset = 5; offset < kSize; offset += kMiB) ASSERT_EQ(after[offset], 7);
  EXPECT_LT(resident_heap_bytes(), os::swap_in_use() ? SIZE_MAX : kSize / 2);
}

TEST(Retention, KeepsWhatTheProgramWantedBackUntilItGoesUnused) {
  heap::Retention retention;
  EXPECT_EQ(retention.allowance(0), heap::Retention::kAlwaysKept);
  retention.on_release(5000);
  retention.on_take(3000, 0);
  EXPECT_EQ(retention.allowance(0), heap::Retention::kAlwaysKept + 3000);

  size_t idle = 3000;
  EXPECT_EQ(retention.decay(0, idle), 0U);
  for (int period = 0; period < 5; ++period) idle -= retention.decay(0, idle);
  EXPECT_EQ(idle, heap::Retention::kAlwaysKept);
}

}  // namespace
}  // namespace msgc::test
