// Heaps with holes, and programs that go idle. Unless it says otherwise, a workload takes its live
// size in MiB, and 1 to call malloc_trim or else 0.
#include <malloc.h>
#include <semaphore.h>

#include <algorithm>
#include <fstream>
#include <iterator>
#include <thread>
#include <vector>

#include "block.h"
#include "msgc.h"

namespace workload {
namespace {

constexpr double kSettlingMs = 5000;

double count_mappings() {
  std::ifstream maps("/proc/self/maps");
  return static_cast<double>(std::count(std::istreambuf_iterator<char>(maps), {}, '\n'));
}

// Gives an allocator that returns memory gradually both the time and the calls to do so.
void work_lightly() {
  Random random(0);
  for (const double end = now_ms() + kSettlingMs; now_ms() < end;) {
    Block* list = nullptr;
    for (int i = 0; i < 1000; ++i) list = make_block(random.skewed(16, 8), list);
    free_list(list);
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

// Keeps one 256-byte block in 64. `collect` is null if the others are to be freed, not lost.
void sparse(Numbers numbers, void (*collect)()) {
  constexpr size_t kSize = 256;
  constexpr size_t kSpacing = 64;
  std::vector<Block*> blocks(numbers[0] * kMiB / kSize);
  for (Block*& block : blocks) block = make_block(kSize);
  const double mappings = count_mappings();

  std::vector<Block*> kept;
  for (size_t i = 0; i < blocks.size(); ++i) {
    if (i % kSpacing == 0) {
      kept.push_back(blocks[i]);
    } else if (collect == nullptr) {
      free_block(blocks[i]);
    }
    *static_cast<Block* volatile*>(&blocks[i]) = nullptr;
  }
  blocks = std::vector<Block*>();
  if (collect != nullptr) collect();

  if (numbers[1] != 0) {
    malloc_trim(0);
  } else {
    work_lightly();
  }
  report("resident", 100 * resident_bytes() / peak_resident_bytes());
  report("mappings", count_mappings() - mappings);
  for (Block* block : kept) free_block(block);
}

void sparse_lost(Numbers numbers) {
  auto* collect = if_loaded<decltype(msgc_collect)>("msgc_collect");
  check(collect != nullptr, "this workload needs libmsgc.so");
  sparse(numbers, collect);
}

// Fills the live size with blocks of each size in turn, and frees them before the next.
void phases(Numbers numbers, std::initializer_list<size_t> sizes) {
  const size_t live = numbers[0] * kMiB;
  for (const size_t size : sizes) {
    Block* list = nullptr;
    for (size_t i = 0; i < live / size; ++i) list = make_block(size, list);
    check(free_list(list) == live / size, "the list lost blocks");
    if (numbers[1] != 0) malloc_trim(0);
  }
  report("footprint", peak_resident_bytes() / static_cast<double>(live));
}

void size_classes(Numbers numbers) {
  phases(numbers, {32, 64, 112, 256, 640, 1500, 4096, 10'000, 40'000, 48});
}

void small_then_large(Numbers numbers) { phases(numbers, {64, numbers[0] * kMiB}); }

void report_when_idle() {
  report("busy", resident_bytes() / kMiB);
  std::this_thread::sleep_for(std::chrono::duration<double, std::milli>(kSettlingMs));
  report("idle", resident_bytes() / kMiB);
}

// Takes the size of a burst in MiB, and of its blocks in KiB.
void bursts(Numbers numbers) {
  const size_t size = numbers[1] * kKiB;
  for (int burst = 0; burst < 3; ++burst) {
    Block* list = nullptr;
    for (size_t made = 0; made < numbers[0] * kMiB; made += size) list = make_block(size, list);
    free_list(list);
  }
  report_when_idle();
}

// One thread makes messages of 2 to 64 KiB, and the others take turns to free one. Takes the number
// of those, and of messages for each.
void thread_pool(Numbers numbers) {
  struct Consumer {
    sem_t turn;
    std::thread thread;
  };
  Block* message = nullptr;  // null tells a consumer to leave
  sem_t done;
  sem_init(&done, 0, 0);
  const auto wait_for = [](sem_t& semaphore) {
    while (sem_wait(&semaphore) != 0) continue;
  };
  std::vector<Consumer> pool(numbers[0]);
  for (Consumer& consumer : pool) {
    sem_init(&consumer.turn, 0, 0);
    consumer.thread = std::thread([&] {
      for (wait_for(consumer.turn); message != nullptr; wait_for(consumer.turn)) {
        free_block(message);
        sem_post(&done);
      }
    });
  }
  Random random(0);
  for (size_t i = 0; i < numbers[0] * numbers[1]; ++i) {
    message = make_block(random.between(2 * kKiB, 64 * kKiB));
    sem_post(&pool[i % pool.size()].turn);
    wait_for(done);
  }
  report_when_idle();
  message = nullptr;
  for (Consumer& consumer : pool) {
    sem_post(&consumer.turn);
    consumer.thread.join();
  }
}

}  // namespace
}  // namespace workload

int main(int count, char** arguments) {
  using namespace workload;
  return run_main(count, arguments, "malloc",
                  {
                      {"sparse-freed", 2, [](Numbers numbers) { sparse(numbers, nullptr); }},
                      {"sparse-lost", 2, sparse_lost},
                      {"phases", 2, size_classes},
                      {"small-then-large", 2, small_then_large},
                      {"bursts", 2, bursts},
                      {"thread-pool", 2, thread_pool},
                  });
}
