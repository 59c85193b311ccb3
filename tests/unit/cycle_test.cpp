// Requests, cycles and pacing. The test client is not self-contained, so a concurrent cycle
// gets no further than its next pause until the test steps it. The clock is the test's too.
#include <gtest/gtest.h>
#include <sys/wait.h>

#include <thread>

#include "heap/pool.h"
#include "os/clock.h"
#include "os/threads/lock.h"
#include "test_client.h"

namespace msgc::test {
namespace {

using collector::CycleInfo;
using collector::Phase;
using collector::Ticket;
using collector::Trigger;

// Each reading takes a microsecond.
class FakeClock : Pinned {
 public:
  FakeClock() {
    time = os::now();
    os::replace_clock([] { return time += os::kMicrosecond; });
  }
  ~FakeClock() { os::replace_clock(nullptr); }
  void advance(uint64_t nanoseconds) const { time += nanoseconds; }

 private:
  static inline std::atomic<uint64_t> time;
};

Ticket take_ticket() {
  const collector::Exclusive exclusive;
  return the_collector.take_ticket(Trigger::request);
}

std::optional<CycleInfo> step(const Ticket& ticket) {
  const collector::Exclusive exclusive;
  return the_collector.work_on(ticket);
}

CycleInfo step_until_served(const Ticket& ticket) {
  for (;;) {
    if (const std::optional<CycleInfo> served = step(ticket)) return *served;
  }
}

// Passes if `body` returns true in a forked child.
void expect_in_child(FunctionRef<bool()> body) {
  the_collector.before_fork();
  const pid_t child = fork();
  the_collector.after_fork(child == 0);
  if (child == 0) _exit(body() ? 0 : 1);
  int status = -1;
  EXPECT_EQ(waitpid(child, &status, 0), child);
  EXPECT_EQ(status, 0);
}

class Stepped : public testing::Test {
 protected:
  void SetUp() override {
    client = &fresh_client();
    client->roots = {live = allocate(64)};
    lost = allocate(64);
    the_collector.settings().concurrent = os::Concurrency::always;
  }

  // Begins a cycle, and leaves it waiting for its first pause.
  Ticket begin_cycle() {
    const Ticket ticket = take_ticket();
    is_held = !step(ticket);
    while (is_held && the_collector.phase() == Phase::marking) std::this_thread::yield();
    is_held = is_held && the_collector.phase() == Phase::wants_pause;
    return ticket;
  }

  TestClient* client = nullptr;
  const void* live = nullptr;
  const void* lost = nullptr;
  bool is_held = false;  // the system lets it mark beside the program
};

TEST_F(Stepped, ARequestOutlastsEveryCycleThatIsGivenUp) {
  const Ticket ticket = begin_cycle();
  if (!is_held) GTEST_SKIP();
  std::optional<CycleInfo> served;
  unsigned inspections = 0;
  for (; !served; served = step(ticket), ++inspections) {
    EXPECT_FALSE(the_collector.collect(Trigger::inspection).reclaims);
    EXPECT_TRUE(exists(lost));
  }
  // After three that were given up, one stops the world.
  EXPECT_EQ(inspections, 3);
  EXPECT_EQ(the_collector.statistics().fallback_reason, "given_up");
  EXPECT_EQ(served.value_or(CycleInfo{}).trigger, Trigger::request);
  EXPECT_TRUE(exists(live));
  EXPECT_FALSE(exists(lost));
}

TEST_F(Stepped, ACycleThatBeganEarlierServesNoRequest) {
  const Ticket first = begin_cycle();
  if (!is_held) GTEST_SKIP();
  const Ticket second = take_ticket();
  const CycleInfo earlier = step_until_served(first);
  EXPECT_TRUE(exists(live));

  client->roots.clear();
  EXPECT_EQ(step_until_served(second).number, earlier.number + 1);
  EXPECT_FALSE(exists(live));
}

TEST_F(Stepped, OneCycleServesAllTheTicketsThatWereTakenBeforeIt) {
  const Ticket first = take_ticket(), second = take_ticket();
  EXPECT_EQ(step_until_served(second).number, step_until_served(first).number);
  EXPECT_FALSE(exists(lost));
}

TEST_F(Stepped, WhatIsFreedMeanwhileLeavesTheHeapWhenACycleIsGivenUp) {
  void* const large = allocate(8 * kMiB);
  begin_cycle();
  if (!is_held) GTEST_SKIP();
  collector::free(the_collector, large);
  EXPECT_GT(heap::pool_usage().in_use, 8 * kMiB);
  the_collector.dismiss_workers();
  EXPECT_LT(heap::pool_usage().in_use, kMiB);
  EXPECT_FALSE(os::Worker::any_running());
}

TEST_F(Stepped, AChildOfAThreadedProgramDropsTheCycleThatGoesOnInItsParent) {
  std::atomic<bool> is_over{false};
  std::thread other([&] { is_over.wait(false); });
  void* const large = allocate(8 * kMiB);
  client->roots.push_back(large);
  const Ticket ticket = begin_cycle();
  expect_in_child([&] {
    collector::free(the_collector, large);
    const bool has_left = heap::pool_usage().in_use < kMiB;
    the_collector.collect(Trigger::request);
    return has_left && exists(live) && !exists(lost);
  });
  EXPECT_EQ(the_collector.is_busy(), is_held);
  step_until_served(ticket);
  EXPECT_FALSE(exists(lost));
  is_over = true;
  is_over.notify_one();
  other.join();
}

TEST(Fork, TakesALockThatNoListNames) {
  static os::Lock lock{os::Rank::sweep_counts};
  fresh_client();
  std::atomic<bool> is_held{false};
  bool is_consistent = false;
  std::thread holder([&] {
    const os::NoStop no_stop;
    const os::Guard guard(lock);
    is_held = true;
    os::nap(20 * os::kMillisecond);  // however short this is, the child must see what follows
    is_consistent = true;
  });
  while (!is_held) std::this_thread::yield();
  expect_in_child([&] { return is_consistent && !lock.held(); });
  holder.join();
}

TEST(Pacing, ASlowLeakIsCollectedLongBeforeTheHeapDoubles) {
  for (const uint64_t time_per_mib : {uint64_t{0}, 60 * os::kSecond}) {
    TestClient& client = fresh_client();
    const FakeClock clock;
    client.roots = {std::memset(allocate(64 * kMiB), 1, 64 * kMiB)};
    the_collector.settings().min_heap = 0;
    the_collector.collect(Trigger::request);

    const uint64_t before = the_collector.statistics().collections;
    size_t leaked = 0;
    for (; the_collector.statistics().collections == before; leaked += 16 * kKiB) {
      allocate(16 * kKiB);
      clock.advance(time_per_mib / 64);
    }
    if (time_per_mib == 0) {
      EXPECT_GT(leaked, 60 * kMiB);
    } else {
      EXPECT_LT(leaked, 12 * kMiB);
    }
  }
}

TEST(Deadline, HurriesInProportionToTheOvershootAndAtOnceNearALimit) {
  using policy::Urgency;
  const policy::Settings settings{.max_pause_ns = 10 * os::kMillisecond};
  policy::Pacer pacer;
  pacer.on_cycle(settings,
                 {.reclaims = true,
                  .scanned_bytes = kGiB,
                  .live_bytes = kGiB,
                  .reclaimed_bytes = kGiB,
                  .heap_bytes = kGiB},
                 {0, kGiB});
  const size_t start = kGiB + 3 * kGiB / 4;
  const auto usage = [&](size_t grown) { return policy::Deadline::Usage{start + grown, 0}; };

  const policy::Deadline roomy(settings, pacer, usage(0), {});
  EXPECT_EQ(roomy.urgency(usage(200 * kMiB), kKiB, true), Urgency::none);
  EXPECT_EQ(roomy.urgency(usage(600 * kMiB), kKiB, true), Urgency::assist);
  EXPECT_EQ(roomy.urgency(usage(600 * kMiB), kKiB, false), Urgency::finish);
  EXPECT_EQ(roomy.urgency(usage(2 * kGiB), kKiB, true), Urgency::finish);
  EXPECT_LT(roomy.assist_time(settings, usage(300 * kMiB), kKiB),
            roomy.assist_time(settings, usage(600 * kMiB), kKiB));
  EXPECT_EQ(roomy.assist_time(settings, usage(600 * kMiB), kGiB), settings.max_pause_ns / 2);

  const policy::Deadline tight(settings, pacer, usage(0), 400 * kMiB);
  EXPECT_EQ(tight.urgency(usage(200 * kMiB), kKiB, true), Urgency::finish);
}

}  // namespace
}  // namespace msgc::test
