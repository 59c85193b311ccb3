// Threads mutate random graphs, and mirror every change in a model that holds no pointers. After
// each round the model says what is reachable: all of that must be intact, and 99% of the rest
// reclaimed. Then the graphs change hands, so that blocks are freed by other threads than made
// them.
//
// A thread reaches a node only by following real pointers from a root, as a program would. Pointers
// to a node that it frees or moves are left dangling until the end of the round, and not followed.
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "support/survival.h"

enum { kThreads = 4, kEdges = 4, kAreas = 4, kRootsPerArea = 64, kStepsPerRound = 12000 };
enum { kRoots = kAreas * kRootsPerArea, kMaxNodes = 1 << 17 };

typedef uint32_t node_id;  // 0 is no node

// A node starts with its stamp, which also fills it. Its edges are spread through it.
struct record {
  uintptr_t hidden_address;
  uint64_t stamp;
  uint32_t size;
  node_id edges[kEdges];
  enum { kUnused, kAllocated, kFreed } state;
  bool reached;
};

struct graph {
  uint64_t random;
  char* areas[kAreas];  // of roots: static data, a mapping, a block, and a stack
  node_id roots[kRoots];
  node_id next_id;
  size_t reachable, garbage, reclaimed;
  struct record records[kMaxNodes];
};

// A place for a pointer, and its mirror.
struct slot {
  char* place;
  node_id* model;
  node_id owner;
};

static struct graph* graphs[kThreads];
static pthread_barrier_t barrier;
static int rounds;
static uint64_t seed;
static bool uses_odd_forms, collects_at_random;

static uint32_t below(struct graph* graph, uint32_t bound) {
  return next_random(&graph->random) % bound;
}

static uintptr_t load(struct slot slot) {
  uintptr_t word = 0;
  memcpy(&word, slot.place, sizeof word);
  return word;
}

static void store(struct slot slot, uintptr_t word, node_id id) {
  memcpy(slot.place, &word, sizeof word);
  *slot.model = id;
}

static struct slot root_slot(struct graph* graph, uint32_t index) {
  return (struct slot){graph->areas[index % kAreas] + index / kAreas * 8, &graph->roots[index], 0};
}

static struct slot edge_slot(struct graph* graph, char* node, node_id id, uint32_t index) {
  struct record* record = &graph->records[id];
  const size_t misalignment = uses_odd_forms ? record->stamp % 8 : 0;
  const size_t offset = 8 + index * ((record->size - 24) / 8 / kEdges * 8) + misalignment;
  return (struct slot){node + offset, &record->edges[index], id};
}

// Sometimes into the middle of the node, and sometimes tagged.
static uintptr_t pointer_to(struct graph* graph, const char* node, node_id id) {
  const uintptr_t offset = below(graph, 4) == 0 ? below(graph, graph->records[id].size) : 0;
  const uintptr_t tag = uses_odd_forms && below(graph, 4) == 0 ? below(graph, 1 << 16) : 0;
  return (uintptr_t)node + offset + (tag << 48);
}

// The start of the node that the slot points to, or null if it is empty or dangling.
static char* follow(struct graph* graph, struct slot slot) {
  const struct record* record = &graph->records[*slot.model];
  if (record->state != kAllocated) return NULL;
  char* pointer = (char*)(load(slot) << 16 >> 16);
  const uintptr_t offset = record->hidden_address - hide(pointer);
  if (offset >= record->size) fail("seed %lu: a pointer was overwritten", seed);
  char* node = pointer - offset;
  escape(node);
  if (*(uint64_t*)node != record->stamp || *(uint64_t*)(node + record->size - 8) != record->stamp) {
    fail("seed %lu: a reachable node of %u bytes was overwritten", seed, record->size);
  }
  return node;
}

static struct slot random_slot(struct graph* graph) {
  struct slot slot = root_slot(graph, below(graph, kRoots));
  for (uint32_t steps = below(graph, 12); steps > 0; steps--) {
    char* node = follow(graph, slot);
    if (!node) break;
    slot = edge_slot(graph, node, *slot.model, below(graph, kEdges));
  }
  return slot;
}

static uint32_t random_size(struct graph* graph) {
  const uint32_t odds = below(graph, 1000);
  return 56 + 8 * below(graph, odds == 0 ? 25000 : odds < 50 ? 1200 : 30);
}

// Stamps `node`, with empty edges, and records it.
static node_id adopt(struct graph* graph, char* node, uint32_t size) {
  CHECK(node);
  while (graph->records[++graph->next_id].state != kUnused) CHECK(graph->next_id < kMaxNodes - 1);
  const node_id id = graph->next_id;
  const uint64_t stamp = next_random(&graph->random) & 0x0707070707070707;  // like no address
  graph->records[id] = (struct record){hide(node), stamp | 1 << 8, size, {0}, kAllocated, false};
  for (size_t word = 0; word < size / 8; word++) ((uint64_t*)node)[word] = graph->records[id].stamp;
  for (uint32_t edge = 0; edge < kEdges; edge++) store(edge_slot(graph, node, id, edge), 0, 0);
  memset(node + size, 0, malloc_usable_size(node) - size);  // what a freed node left is no edge
  return id;
}

static void insert_node(struct graph* graph, struct slot slot) {
  const uint32_t size = random_size(graph);
  const uint32_t way = below(graph, 8);
  char* node = way == 0 ? calloc(1, size) : way == 1 ? aligned_alloc(64, size) : malloc(size);
  const node_id id = adopt(graph, node, size);
  store(edge_slot(graph, node, id, below(graph, kEdges)), load(slot), *slot.model);
  store(slot, pointer_to(graph, node, id), id);
}

static void reallocate_node(struct graph* graph, struct slot slot, char* node) {
  const node_id old_id = *slot.model;
  struct record* old = &graph->records[old_id];
  const uint32_t size = old->size + 8 * below(graph, old->size / 8);
  if (slot.owner == old_id || size > 300000) return;
  node = realloc(node, size);
  CHECK(node && *(uint64_t*)(node + old->size - 8) == old->stamp);
  uintptr_t words[kEdges];
  for (uint32_t edge = 0; edge < kEdges; edge++)
    words[edge] = load(edge_slot(graph, node, old_id, edge));
  const node_id id = adopt(graph, node, size);
  for (uint32_t edge = 0; edge < kEdges; edge++) {
    store(edge_slot(graph, node, id, edge), words[edge], old->edges[edge]);
  }
  old->state = kFreed;
  store(slot, pointer_to(graph, node, id), id);
}

static NOINLINE void take_step(struct graph* graph) {
  const uint32_t odds = below(graph, 100);
  const struct slot slot = random_slot(graph);
  const struct slot other = random_slot(graph);
  char* node = follow(graph, slot);
  const node_id id = *slot.model;
  if (!node || odds < 25) {
    insert_node(graph, slot);
  } else if (odds < 55) {  // swap
    const uintptr_t word = load(slot);
    store(slot, load(other), *other.model);
    store(other, word, id);
  } else if (odds < 75) {  // move
    store(slot, 0, 0);
    if (collects_at_random && below(graph, 1000) == 0) collect_now();
    store(other, pointer_to(graph, node, id), id);
  } else if (odds < 88) {  // copy
    store(other, pointer_to(graph, node, id), id);
  } else if (odds < 94) {
    reallocate_node(graph, slot, node);
  } else {
    graph->records[id].state = kFreed;
    free(node);
  }
}

// Checks and notes all that is reachable, and clears the dangling pointers in it.
static NOINLINE void traverse(struct graph* graph) {
  struct slot* pending = malloc((kRoots + kEdges * kMaxNodes) * sizeof *pending);
  size_t count = 0;
  for (node_id id = 0; id < kMaxNodes; id++) graph->records[id].reached = false;
  for (uint32_t root = 0; root < kRoots; root++) pending[count++] = root_slot(graph, root);
  for (graph->reachable = 0; count > 0;) {
    const struct slot slot = pending[--count];
    pending[count].place = NULL;
    char* node = follow(graph, slot);
    if (!node) store(slot, 0, 0);
    // On a stack, a pointer to a node's start would also be one to the end of its neighbour.
    if (node && slot.owner == 0) store(slot, (uintptr_t)node + 1, *slot.model);
    if (!node || graph->records[*slot.model].reached) continue;
    if (!is_allocated(hide(node))) fail("seed %lu: a reachable node was reclaimed", seed);
    graph->records[*slot.model].reached = true;
    graph->reachable++;
    for (uint32_t edge = 0; edge < kEdges; edge++) {
      pending[count++] = edge_slot(graph, node, *slot.model, edge);
    }
  }
  free(pending);
}

static NOINLINE void count_garbage(struct graph* graph) {
  for (node_id id = 1; id < kMaxNodes; id++) {
    struct record* record = &graph->records[id];
    if (record->reached) continue;
    if (record->state == kAllocated) {
      graph->garbage++;
      graph->reclaimed += !is_allocated(record->hidden_address) ||
                          *(uint64_t*)unhide(record->hidden_address) != record->stamp;
    }
    record->state = kUnused;
  }
  graph->next_id = 0;
}

// Returns true on one of the threads.
static bool meet(void) {
  wipe_traces();
  return pthread_barrier_wait(&barrier) != 0;
}

static void* run_rounds(void* argument) {
  static void* in_static_data[kThreads][kRootsPerArea];
  void* on_stack[kRootsPerArea] = {0};
  const size_t thread = (size_t)argument;
  struct graph* graph = graphs[thread] = map_memory(sizeof *graph);
  graph->random = seed * kThreads + thread;
  graph->areas[0] = (char*)in_static_data[thread];
  graph->areas[1] = map_memory(sizeof on_stack);
  graph->areas[2] = calloc(1, sizeof on_stack);
  graph->areas[3] = (char*)on_stack;
  for (int round = 0; round < rounds; round++) {
    meet();
    graph = graphs[(thread + round) % kThreads];
    for (int step = 0; step < kStepsPerRound; step++) take_step(graph);
    traverse(graph);
    if (meet()) collect_garbage();
    meet();
    count_garbage(graph);
    meet();
    traverse(graph);
  }
  meet();
  return NULL;
}

static void run_model(int round_count) {
  const char* chosen_seed = getenv("MODEL_SEED");
  seed = chosen_seed ? strtoull(chosen_seed, NULL, 10) : 1;
  rounds = round_count;
  pthread_t threads[kThreads];
  CHECK(pthread_barrier_init(&barrier, NULL, kThreads) == 0);
  for (size_t i = 0; i < kThreads; i++) threads[i] = start_thread(run_rounds, (void*)i);
  for (size_t i = 0; i < kThreads; i++) join_thread(threads[i]);
  for (size_t i = 0; i < kThreads; i++) {
    const struct graph* graph = graphs[i];
    printf("%zu reachable; %zu of %zu reclaimed\n", graph->reachable, graph->reclaimed,
           graph->garbage);
    CHECK_THAT(graph->reachable, >, 1000);
    CHECK_THAT(graph->garbage, >, 1000 * rounds);
    CHECK_THAT(graph->reclaimed, >=, graph->garbage * 0.99);
  }
  CHECK(current_stats().hides_pointers == 0 && current_stats().skipped == 0);
}

CASE(with_random_collections) {
  collects_at_random = true;
  run_model(4);
}

CASE(with_odd_forms_of_pointers) {
  uses_odd_forms = collects_at_random = true;
  run_model(4);
}

CASE(with_automatic_collections) {
  uses_odd_forms = true;
  run_model(6);
}

CASE(under_stress_with_parallel_marking) {
  restart_with_options("stress=1M,markers=3");
  run_model(3);
}

// The reachable graph keeps growing, and has to fit in kMaxNodes.
enum { kLongRun = 20 };

SOAK_CASE(at_length) {
  uses_odd_forms = collects_at_random = true;
  run_model(kLongRun);
}

SOAK_CASE(at_length_with_automatic_collections) {
  uses_odd_forms = true;
  run_model(kLongRun);
}
