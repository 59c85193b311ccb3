// Programs that never free.
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <vector>

#include "collector.h"

namespace workload {
namespace {

Collector collector;

template <typename T>
T* allocate(size_t count = 1) {
  void* memory = collector.allocate(count * sizeof(T));
  check(memory != nullptr, "out of memory");
  return static_cast<T*>(memory);
}

struct Node {
  size_t number;
  Node* left;
  Node* right;
};
constexpr size_t kNodeSlot = 32;  // libgc adds a byte to each request, and rounds up to 16

// A balanced tree of `count` nodes, numbered in preorder from `first`.
Node* make_tree(size_t first, size_t count) {
  auto* node = allocate<Node>();
  const size_t left = count / 2;
  const size_t right = count - 1 - left;
  node->number = first;
  node->left = left == 0 ? nullptr : make_tree(first + 1, left);
  node->right = right == 0 ? nullptr : make_tree(first + 1 + left, right);
  return node;
}

// Checks the numbering, and returns the number after the last.
size_t walk_tree(const Node* node, size_t number) {
  for (; node != nullptr; node = node->right) {
    check(node->number == number, "a live node was overwritten");
    number = node->left == nullptr ? number + 1 : walk_tree(node->left, number + 1);
  }
  return number;
}

void check_tree(const Node* tree, size_t first, size_t count) {
  check(walk_tree(tree, first) == first + count, "a tree lost nodes");
}

void trees(size_t /*thread*/) {
  constexpr size_t kLongLived = 500'000;
  const Node* long_lived = make_tree(0, kLongLived);
  for (size_t depth = 4; depth <= 16; depth += 4) {
    const size_t count = (size_t{1} << depth) - 1;
    for (size_t made = 0; made < 5'000'000; made += count) {
      check_tree(make_tree(made, count), made, count);
    }
  }
  check_tree(long_lived, 0, kLongLived);
}

// Each buffer holds its size, and then the low byte of its slot's index throughout.
void replace_buffers(size_t seed, void* (*allocate_buffer)(size_t)) {
  constexpr size_t kSlots = 10'000;
  auto** table = allocate<size_t*>(kSlots);
  Random random(seed);
  for (size_t step = 0; step < 600'000; ++step) {
    const size_t index = step < kSlots ? step : random.below(kSlots);
    const auto fill = static_cast<uint8_t>(index);
    if (step >= kSlots) {
      const size_t* old = table[index];
      check(*old <= 2048 && reinterpret_cast<const uint8_t*>(old)[*old - 1] == fill,
            "a live buffer was overwritten");
    }
    const size_t size = random.between(16, 2048);
    auto* buffer = static_cast<size_t*>(allocate_buffer(size));
    check(buffer != nullptr, "out of memory");
    memset(buffer, fill, size);
    *buffer = size;
    table[index] = buffer;
  }
}

void buffers(size_t thread) { replace_buffers(thread, collector.allocate); }
void atomic_buffers(size_t thread) { replace_buffers(thread, collector.allocate_pointer_free); }

void mixed_buffers(size_t thread) {
  replace_buffers(thread, [](size_t size) {
    return size % 2 == 0 ? collector.allocate(size) : collector.allocate_pointer_free(size);
  });
}

// Like on_threads, but with threads that the collector knows.
template <void (*Work)(size_t)>
void on_known_threads(Numbers count) {
  struct Thread {
    pthread_t handle;
    size_t index;
  };
  const auto start = [](void* thread) -> void* {
    Work(static_cast<Thread*>(thread)->index);
    return nullptr;
  };
  check(count[0] > 0, "there must be a thread");
  const size_t collections = collector.collections();
  std::vector<Thread> others(count[0] - 1);
  size_t index = 0;
  for (Thread& thread : others) {
    thread.index = ++index;
    check(collector.create_thread(&thread.handle, nullptr, start, &thread) == 0, "no thread");
  }
  Work(0);
  for (const Thread& thread : others) collector.join_thread(thread.handle, nullptr);
  check(collector.collections() > collections, "nothing was collected");
}

// The first collection starts the markers and touches their memory. The second is timed.
double time_collection() {
  collector.collect();
  const size_t collections = collector.collections();
  const double start = now_ms();
  collector.collect();
  const double time = now_ms() - start;
  check(collector.collections() > collections, "the collection was skipped");
  report("time", time);
  return time;
}

// Takes some of whatever the collector has reclaimed, so that a lost node would show.
void overwrite_free_slots(size_t size) {
  for (int i = 0; i < 100'000; ++i) memset(allocate<char>(size), 0xff, size);
}

void collect_tree(Numbers mebibytes) {
  const size_t count = mebibytes[0] * kMiB / kNodeSlot;
  check(count > 0, "the tree is empty");
  const auto live = static_cast<double>(count * kNodeSlot);
  const double resident = resident_bytes();
  collector.disable();
  const Node* tree = make_tree(0, count);
  collector.enable();
  report("marking", time_collection() * (1024 * kMiB / live));
  report("metadata", 100 * (resident_bytes() - resident - live) / live);
  overwrite_free_slots(sizeof(Node));
  check_tree(tree, 0, count);
}

struct Vertex {
  std::array<Vertex*, 4> edges;
  size_t number;
};

// Allocates `count` objects, and returns what link(index) makes of them. The index is a mapping of
// its own, so that nothing of it is left to scan.
template <typename T>
T* with_index(size_t count, auto link) {
  const size_t bytes = count * sizeof(void*);
  void* memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  check(memory != MAP_FAILED, "cannot map the index");
  const std::span index(static_cast<T**>(memory), count);
  for (T*& object : index) object = allocate<T>();
  T* root = link(index);
  munmap(memory, bytes);
  return root;
}

// Every edge leads to a random vertex. About 98% of them can be reached from the one returned.
Vertex* make_graph(size_t count) {
  return with_index<Vertex>(count, [&](std::span<Vertex*> index) {
    Random random(0);
    for (size_t number = 0; number < count; ++number) {
      index[number]->number = number;
      for (Vertex*& edge : index[number]->edges) edge = index[random.below(count)];
    }
    return index.front();
  });
}

size_t sum_along_walk(const Vertex* vertex) {
  Random random(1);
  size_t sum = 0;
  for (int step = 0; step < 200'000; ++step) {
    sum += vertex->number;
    vertex = vertex->edges[random.below(vertex->edges.size())];
  }
  return sum;
}

// Boehm's mark stack doubles in each collection that overflows it, and until it is large enough
// marking takes twice as long. A program whose graph grew gradually would be past that.
void warm_up_on_small_graph() {
  collector.disable();
  const Vertex* graph = make_graph(200'000);
  collector.enable();
  for (int i = 0; i < 5; ++i) collector.collect();
  check(graph->number == 0, "a live vertex was overwritten");
}

void collect_graph(Numbers count) {
  warm_up_on_small_graph();
  collector.disable();
  const Vertex* graph = make_graph(count[0]);
  collector.enable();
  const size_t sum = sum_along_walk(graph);
  time_collection();
  overwrite_free_slots(sizeof(Vertex));
  check(sum_along_walk(graph) == sum, "a live vertex was overwritten");
}

// A service's hash table: chained entries in random buckets, each with a key and a value of text.
void collect_table(Numbers count) {
  struct Item {
    Item* next;
    char* key;
    char* value;
    size_t number;
  };
  constexpr size_t kKeySize = 23, kValueSize = 100;
  const auto text = [](size_t size, size_t number) {
    auto* letters = allocate<char>(size);
    for (size_t i = 0; i + 1 < size; ++i)
      letters[i] = static_cast<char>('A' + (number + 7 * i) % 58);
    letters[size - 1] = 0;
    return letters;
  };
  warm_up_on_small_graph();
  collector.disable();
  const std::span buckets(allocate<Item*>(count[0]), count[0]);
  std::ranges::fill(buckets, nullptr);
  Random random(0);
  for (size_t number = 0; number < count[0]; ++number) {
    Item*& bucket = buckets[random.below(buckets.size())];
    bucket = new (allocate<Item>())
        Item{bucket, text(kKeySize, number), text(kValueSize, number), number};
  }
  collector.enable();
  time_collection();
  for (const size_t size : {sizeof(Item), kKeySize, kValueSize}) overwrite_free_slots(size);
  for (const Item* item : buckets.first(buckets.size() / 16)) {
    for (; item != nullptr; item = item->next) {
      const auto letter = static_cast<char>('A' + item->number % 58);
      check(*item->key == letter && *item->value == letter, "a live entry was overwritten");
    }
  }
}

struct Link {
  Link* next;
  size_t number;
};

// The order of the list has nothing to do with that in which its nodes were allocated.
Link* make_shuffled_list(size_t count) {
  return with_index<Link>(count, [](std::span<Link*> index) {
    Random random(0);
    for (size_t i = index.size() - 1; i != 0; --i) std::swap(index[i], index[random.below(i + 1)]);
    Link* list = nullptr;
    for (size_t i = index.size(); i-- != 0;) list = new (index[i]) Link{list, i};
    return list;
  });
}

void collect_list(Numbers count) {
  collector.disable();
  const Link* list = make_shuffled_list(count[0]);
  collector.enable();
  time_collection();
  overwrite_free_slots(sizeof(Link));
  for (size_t number = 0; number < count[0] / 16; ++number, list = list->next)
    check(list->number == number, "a live node was overwritten");
}

// Runs `Work` with every object allocated as a type whose pointers are the words in `kPointers`.
template <void (*Work)(Numbers), GC_word kPointers>
void with_typed_objects(Numbers numbers) {
  static constexpr GC_word kBitmap = kPointers;
  static const GC_descr descriptor = GC_make_descriptor(&kBitmap, std::bit_width(kBitmap));
  collector.allocate = [](size_t size) { return GC_malloc_explicitly_typed(size, descriptor); };
  Work(numbers);
}

// Drops objects from GC_finalized_malloc beside a tree of the given size.
void finalized(Numbers mebibytes) {
  constexpr size_t kObjects = 10'000'000;
  static size_t finalized_count = 0;
  static const GC_finalizer_closure closure{
      [](void* object, void* /*data*/) { finalized_count += *static_cast<size_t*>(object); },
      nullptr};
  GC_init_finalized_malloc();
  const size_t count = mebibytes[0] * kMiB / kNodeSlot + 1;
  const Node* tree = make_tree(0, count);
  for (size_t made = 0; made < kObjects; ++made) {
    *static_cast<size_t*>(GC_finalized_malloc(32, &closure)) = 1;
  }
  collector.collect();
  collector.collect();
  check(finalized_count <= kObjects && finalized_count > kObjects - 1000, "the count is wrong");
  check_tree(tree, 0, count);
}

// The live data is a table of 1 MiB trees. Each step replaces a random 32 KiB subtree, which also
// writes to an old node, and reads the clock.
void stalls(Numbers mebibytes) {
  constexpr size_t kTreeNodes = kMiB / kNodeSlot - 1;
  constexpr size_t kLevels = 5;
  constexpr size_t kTurnovers = 4;
  const size_t tree_count = mebibytes[0];
  auto** forest = allocate<Node*>(tree_count);
  for (size_t i = 0; i < tree_count; ++i) forest[i] = make_tree(i * kTreeNodes, kTreeNodes);

  Random random(0);
  const size_t collections = collector.collections();
  double longest = 0;
  double last = now_ms();
  for (size_t step = 0; step < (kTurnovers * tree_count) << kLevels; ++step) {
    Node** link = &forest[random.below(tree_count)];
    for (size_t level = 0; level < kLevels; ++level) {
      link = random.below(2) == 0 ? &(*link)->left : &(*link)->right;
    }
    *link = make_tree((*link)->number, kTreeNodes >> kLevels);
    const double now = now_ms();
    longest = std::max(longest, now - last);
    last = now;
  }
  const size_t cycles = collector.collections() - collections;
  check(cycles >= 2, "fewer than two collections ran");
  report("stall", longest);
  report("cycles", static_cast<double>(cycles));
  for (size_t i = 0; i < tree_count; ++i) check_tree(forest[i], i * kTreeNodes, kTreeNodes);
}

}  // namespace
}  // namespace workload

int main(int count, char** arguments) {
  using namespace workload;
  // With parallel marking, Boehm's heap of finalized objects grows to a hundred times its size.
  collector = start_collector(count < 2 || std::strcmp(arguments[1], "finalized") != 0);
  return run_main(count, arguments, collector.allocator_name,
                  {
                      {"trees", 1, on_known_threads<trees>},
                      {"buffers", 1, on_known_threads<buffers>},
                      {"atomic-buffers", 1, on_known_threads<atomic_buffers>},
                      {"mixed-buffers", 1, on_known_threads<mixed_buffers>},
                      {"collect-table", 1, collect_table},
                      {"collect-list", 1, collect_list},
                      {"collect-tree", 1, collect_tree},
                      {"collect-graph", 1, collect_graph},
                      {"collect-typed-tree", 1, with_typed_objects<collect_tree, 0b110>},
                      {"collect-typed-graph", 1, with_typed_objects<collect_graph, 0b1111>},
                      {"finalized", 1, finalized},
                      {"stalls", 1, stalls},
                  });
}
