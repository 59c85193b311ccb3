// Drives the two structures that threads share most, for ThreadSanitizer to watch.
#include <cstdio>
#include <random>
#include <string_view>
#include <thread>
#include <vector>

#include "heap/pool.h"
#include "trace/work_list.h"

using namespace msgc;

namespace {

constexpr size_t kThreads = 4;

void on_each_thread(auto body) {
  std::vector<std::jthread> threads;
  for (size_t index = 0; index < kThreads; ++index) threads.emplace_back(body, index);
}

// Walks a binary tree of numbers. The visits are plain writes, so a node that two markers got, or
// one handed over without ordering, is a race.
bool work_list_visits_each_node_once() {
  constexpr size_t kNodes = 200000;
  static trace::WorkList work;
  std::vector<int> depths(kNodes);
  std::atomic<size_t> visits = 0;
  work.widen_to(kThreads);
  const trace::Grey root(16, 16);
  work.queue_of(0).put({&root, 1});
  on_each_thread([&](size_t marker) {
    work.start_working();
    do {
      std::array<trace::Grey, 8> batch{};
      while (const size_t count = work.take(marker, batch, [](Address) {})) {
        for (const trace::Grey& grey : std::span(batch).first(count)) {
          const size_t node = grey.begin() / 16;
          depths[node] = depths[node / 2] + 1;
          ++visits;
          const std::array<trace::Grey, 2> children{{{32 * node, 16}, {32 * node + 16, 16}}};
          if (2 * node + 1 < kNodes) work.queue_of(marker).put(children);
        }
      }
    } while (work.await_work([] { return false; }));
  });
  return visits == kNodes - 1 && depths.back() == std::bit_width(kNodes - 1) && work.empty();
}

bool pool_gives_each_unit_to_one_thread() {
  std::vector<size_t> holders(kGiB / heap::kUnitSize);
  std::atomic<bool> sound = true;
  on_each_thread([&](size_t thread) {
    std::mt19937 random(thread);
    std::array<heap::Span, 16> held{};
    const auto hand_over = [&](heap::Span span, size_t from, size_t to) {
      for (size_t unit = span.first; unit < span.end(); ++unit) {
        if (std::exchange(holders[unit], to) != from) sound = false;
      }
    };
    const auto give_back = [&](heap::Span span) {
      hand_over(span, thread + 1, 0);
      if (span) heap::give_units(span, heap::Leftovers::garbage);
    };
    for (int step = 0; step < 5000; ++step) {
      heap::Span& span = held[random() % held.size()];
      give_back(span);
      span = heap::take_units(1 + random() % 40, size_t{1} << random() % 3, SIZE_MAX);
      if (!span) sound = false;
      if (span && heap::take_units_at({span.end(), 2}, SIZE_MAX)) span.count += 2;
      hand_over(span, 0, thread + 1);
      heap::for_each_dirty_run(span, heap::Leftovers::garbage, [](Range) {});
      if (step % 500 == 0) heap::release_idle_units();
    }
    for (const heap::Span span : held) give_back(span);
  });
  return sound && heap::pool_usage().in_use == 0;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2 || !heap::start_tables()) return 2;
  const bool passed = std::string_view(argv[1]) == "pool" ? pool_gives_each_unit_to_one_thread()
                                                          : work_list_visits_each_node_once();
  std::puts(passed ? "passed" : "FAILED");
  return passed ? 0 : 1;
}
