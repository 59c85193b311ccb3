// Programs that free everything they allocate.
#include <array>
#include <atomic>
#include <cstring>
#include <thread>
#include <utility>
#include <vector>

#include "block.h"
#include "msgc.h"

namespace workload {
namespace {

// Fills a table with blocks, replaces `steps` of them at random, and frees them all.
template <typename ChooseSize>
void replace_at_random(size_t seed, size_t slots, size_t steps, ChooseSize choose_size) {
  Random random(seed);
  std::vector<Block*> table(slots);
  for (Block*& slot : table) slot = make_block(choose_size(random));
  for (size_t step = 0; step < steps; ++step) {
    Block*& slot = table[random.below(slots)];
    free_block(slot);
    slot = make_block(choose_size(random));
  }
  for (Block* block : table) free_block(block);
}

constexpr auto kSmallSize = [](Random& random) { return random.between(16, 256); };
constexpr auto kMixedSize = [](Random& random) { return random.skewed(16, 6); };

void churn(size_t thread) { replace_at_random(thread, 4096, 16'000'000, kSmallSize); }

void wide_churn(size_t thread) { replace_at_random(thread, 100'000, 4'000'000, kMixedSize); }

void large_blocks(Numbers /*unused*/) {
  replace_at_random(0, 64, 6000, [](Random& random) { return random.skewed(32 * kKiB, 7); });
}

// Bursts of one size, freed newest first and oldest first by turns.
void batches(size_t thread) {
  Random random(thread);
  std::array<Block*, 1000> batch{};
  for (int round = 0; round < 40'000; ++round) {
    const size_t count = random.between(1, batch.size());
    const size_t size = random.between(16, 128);
    for (size_t i = 0; i < count; ++i) batch[i] = make_block(size);
    for (size_t i = 0; i < count; ++i) free_block(batch[round % 2 == 0 ? i : count - 1 - i]);
  }
}

Block* make_list(Random& random, size_t length) {
  Block* list = nullptr;
  for (size_t i = 0; i < length; ++i) list = make_block(kSmallSize(random), list);
  return list;
}

// One thread only allocates and the other only frees. Lists pass through a ring.
void producer_consumer(Numbers /*unused*/) {
  constexpr size_t kLists = 20'000;
  constexpr size_t kLength = 250;
  std::array<std::atomic<Block*>, 64> ring{};
  const std::jthread consumer([&] {
    for (size_t i = 0; i < kLists; ++i) {
      std::atomic<Block*>& slot = ring[i % ring.size()];
      while (slot.load() == nullptr) std::this_thread::yield();
      check(free_list(slot.exchange(nullptr)) == kLength, "a list lost blocks");
    }
  });
  Random random(0);
  for (size_t i = 0; i < kLists; ++i) {
    Block* list = make_list(random, kLength);
    std::atomic<Block*>& slot = ring[i % ring.size()];
    while (slot.load() != nullptr) std::this_thread::yield();
    slot.store(list);
  }
}

// Two threads swap short lists into one table, so each frees a mix of its own and the other's.
void exchange(Numbers /*unused*/) {
  constexpr size_t kLength = 8;
  static std::array<std::atomic<Block*>, 2048> table{};
  on_threads(2, [](size_t thread) {
    Random random(thread);
    for (int step = 0; step < 400'000; ++step) {
      Block* old = table[random.below(table.size())].exchange(make_list(random, kLength));
      check(old == nullptr || free_list(old) == kLength, "a list lost blocks");
    }
  });
  for (const std::atomic<Block*>& slot : table) free_list(slot.load());
}

// Threads replace blocks of 8 bytes to 16 KB in tables of their own. One in eight goes through a
// common table instead, and so is usually freed by another thread. There are 8 million in all.
void mixed_exchange(Numbers threads) {
  constexpr size_t kSteps = 8'000'000;
  static std::array<std::atomic<char*>, 1024> common{};
  static size_t steps = 0;
  steps = kSteps / threads[0];
  on_threads(threads[0], [](size_t thread) {
    Random random(thread);
    std::array<char*, 1000> own{};
    for (size_t step = 0; step < steps; ++step) {
      const size_t size = random.between(8, 16'000);
      auto* block = static_cast<char*>(malloc(size));
      check(block != nullptr, "out of memory");
      block[0] = block[size - 1] = 1;
      block = step % 8 == 0 ? common[random.below(common.size())].exchange(block)
                            : std::exchange(own[random.below(own.size())], block);
      check(block == nullptr || block[0] == 1, "a live block was overwritten");
      free(block);
    }
    for (char* block : own) free(block);
  });
  for (const std::atomic<char*>& slot : common) free(slot.load());
}

// Threads each build and drop small lists and a few large blocks, over and over, which keeps the
// heap's slow paths busy. There are 4 million blocks in all.
void crowd(Numbers threads) {
  constexpr size_t kRounds = 2000, kLength = 1990, kLarge = 10;
  static size_t rounds = 0;
  rounds = kRounds / threads[0];
  on_threads(threads[0], [](size_t thread) {
    Random random(thread);
    for (size_t round = 0; round < rounds; ++round) {
      Block* list = nullptr;
      for (size_t i = 0; i < kLength; ++i) list = make_block(kMixedSize(random), list);
      for (size_t i = 0; i < kLarge; ++i) list = make_block(random.skewed(256 * kKiB, 2), list);
      check(free_list(list) == kLength + kLarge, "a list lost blocks");
    }
  });
}

// Builds a list of 8 million nodes, and frees it newest first.
void long_list(Numbers /*unused*/) {
  constexpr size_t kLength = 8'000'000;
  for (int round = 0; round < 5; ++round) {
    Block* list = nullptr;
    for (size_t i = 0; i < kLength; ++i) list = make_block(48, list);
    check(free_list(list) == kLength, "the list lost blocks");
  }
}

void grow_and_free(Numbers megabytes) {
  Random random(0);
  Block* list = nullptr;
  size_t length = 0;
  for (size_t total = 0; total < megabytes[0] * 1'000'000; total += list->size, ++length) {
    list = make_block(kMixedSize(random), list);
  }
  check(free_list(list) == length, "the list lost blocks");
}

// Appends to `count` buffers at random, reallocating at every step, until they total `bytes`.
template <typename ChooseStep>
void grow_buffers(Random& random, size_t count, size_t bytes, ChooseStep choose_step) {
  struct Buffer {
    uint8_t* data;
    size_t size;
  };
  std::vector<Buffer> buffers(count);
  for (size_t total = 0; total < bytes;) {
    const size_t index = random.below(count);
    auto& [data, size] = buffers[index];
    const size_t step = choose_step(size);
    auto* grown = static_cast<uint8_t*>(realloc(data, size + step));
    check(grown != nullptr, "out of memory");
    const auto fill = static_cast<uint8_t>(index + 1);
    check(size == 0 || (grown[0] == fill && grown[size - 1] == fill), "realloc lost the contents");
    memset(grown + size, fill, step);
    data = grown;
    size += step;
    total += step;
  }
  for (const Buffer& buffer : buffers) free(buffer.data);
}

// Strings that grow by a few bytes, files that grow by a chunk, and arrays that grow by half.
void growing_realloc(Numbers /*unused*/) {
  Random random(0);
  for (int round = 0; round < 2; ++round) {
    grow_buffers(random, 4000, 12 * kMiB, [&](size_t) { return random.between(1, 64); });
    grow_buffers(random, 8, 16 * kMiB, [](size_t) { return 16 * kKiB; });
    grow_buffers(random, 2, 32 * kMiB, [](size_t size) { return size / 2 + 16; });
  }
}

// Each of 48 buffers grows to 5 MB, by 8 KB at its turn.
void buffers_in_turn(Numbers /*unused*/) {
  constexpr size_t kStep = 8000, kTop = 5'000'000;
  std::array<uint8_t*, 48> buffers{};
  for (size_t size = 0; size < kTop; size += kStep) {
    for (uint8_t*& buffer : buffers) {
      const auto fill = static_cast<uint8_t>(&buffer - buffers.data());
      buffer = static_cast<uint8_t*>(realloc(buffer, size + kStep));
      check(buffer != nullptr, "out of memory");
      check(size == 0 || (buffer[0] == fill && buffer[size - 1] == fill),
            "realloc lost the contents");
      memset(buffer + size, fill, kStep);
    }
  }
  for (uint8_t* buffer : buffers) free(buffer);
}

// Pairs of threads that do a little work, and leave some blocks for the main thread to free.
void short_threads(Numbers /*unused*/) {
  constexpr size_t kLeft = 50;
  const auto work = [](size_t seed, Block** result) {
    replace_at_random(seed, 200, 1000, kMixedSize);
    Random random(seed);
    *result = make_list(random, kLeft);
  };
  for (size_t round = 0; round < 800; ++round) {
    Block* first = nullptr;
    Block* second = nullptr;
    {
      const std::jthread one(work, 2 * round, &first);
      const std::jthread other(work, 2 * round + 1, &second);
    }
    check(free_list(first) + free_list(second) == 2 * kLeft, "a list lost blocks");
  }
}

// A large heap that turns over many times. Every collection in it is wasted work.
void no_leaks(Numbers mebibytes) {
  auto* get_stats = if_loaded<decltype(msgc_get_stats)>("msgc_get_stats");
  check(get_stats != nullptr, "this workload needs libmsgc.so");
  if (getenv("BENCH_DISABLE_COLLECTION") != nullptr) {
    if_loaded<decltype(msgc_disable)>("msgc_disable")();
  }
  const double start = now_ms();
  const size_t slots = mebibytes[0] * kMiB / 256;  // the mean of kMixedSize
  replace_at_random(0, slots, 24 * slots, kMixedSize);
  msgc_stats stats{};
  get_stats(&stats, sizeof stats);
  report("stopped", 100 * (static_cast<double>(stats.total_pause_us) / 1000) / (now_ms() - start));
}

}  // namespace
}  // namespace workload

int main(int count, char** arguments) {
  using namespace workload;
  return run_main(
      count, arguments, "malloc",
      {
          {"churn", 1, [](Numbers threads) { on_threads(threads[0], churn); }},
          {"batches", 1, [](Numbers threads) { on_threads(threads[0], batches); }},
          {"wide-churn", 1, [](Numbers threads) { on_threads(threads[0], wide_churn); }},
          {"producer-consumer", 0, producer_consumer},
          {"exchange", 0, exchange},
          {"mixed-exchange", 1, mixed_exchange},
          {"crowd", 1, crowd},
          {"long-list", 0, long_list},
          {"grow-and-free", 1, grow_and_free},
          {"large-blocks", 0, large_blocks},
          {"realloc", 0, growing_realloc},
          {"buffers-in-turn", 0, buffers_in_turn},
          {"short-threads", 0, short_threads},
          {"no-leaks", 1, no_leaks},
      });
}
