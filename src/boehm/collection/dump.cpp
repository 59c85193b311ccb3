#include "boehm/collection/dump.h"
#include "boehm/runtime/tuning.h"
#include "os/clock.h"

#include "boehm/control/statistics.h"
#include "boehm/marking/kinds.h"
#include "boehm/marking/marking.h"
#include "boehm/runtime/messages.h"
#include "boehm/runtime/start.h"
#include "boehm/threads/suspension.h"
#include "collector/collector.h"
#include "collector/finalization/finalizers.h"
#include "collector/finalization/weak_links.h"
#include "os/memory/array.h"

using namespace msgc;
using namespace msgc::boehm;

namespace {

// `visit` runs with the collector's lock held and the world running.
void for_each_object(const char* function, FunctionRef<void(const heap::Object&)> visit) {
  initialize();
  const collector::Exclusive exclusive;
  os::ScopedArray<heap::Object> objects;
  bool complete = true;
  with_world_stopped(function, [&] {
    heap::for_each_object([&](const heap::Object& object) {
      if (counts_as_marked(object)) complete &= objects.push(object);
    });
  });
  if (!complete) fail(function, "out of memory");
  for (const heap::Object& object : objects) visit(object);
}

void dump_links(const char* title, const collector::WeakLinks::Table& table) {
  GC_printf("%s: %zu\n", title, table.size());
  table.for_each([](Address /*key*/, const collector::WeakLink& link) {
    GC_printf("  %p to %p\n", pointer_to(link.word), pointer_to(link.target));
  });
}

}  // namespace

MSGC_BOEHM void GC_enumerate_reachable_objects_inner(void (*visit)(void*, size_t, void*),
                                                     void* data) {
  for_each_object(__func__, [&](const heap::Object& object) {
    visit(pointer_to(object.begin), object.size, data);
  });
}

MSGC_BOEHM void GC_dump_regions() {
  heap::Object first;
  size_t count = 0;
  const auto flush = [&] {
    if (count == 0) return;
    GC_printf("  %p: %zu objects of %zu bytes, kind %d\n", pointer_to(first.begin), count,
              first.size, number_of(first.kind));
  };
  GC_printf("Blocks:\n");
  for_each_object(__func__, [&](const heap::Object& object) {
    if (count == 0 || object.block != first.block) {
      flush();
      first = object;
      count = 0;
    }
    ++count;
  });
  flush();
}

MSGC_BOEHM void GC_dump_finalization() {
  const collector::Exclusive exclusive;
  dump_links("Short links", collector::weak_links.by_word);
  dump_links("Long links", collector::weak_links.long_by_word);
  GC_printf("Finalizers:\n");
  collector::for_each_finalizer([](Address object) { GC_printf("  %p\n", pointer_to(object)); });
}

MSGC_BOEHM void GC_dump_named(const char* name) {
  if (name != nullptr) {
    GC_printf("msgc dump: %s\n", name);
  } else {
    GC_printf("msgc dump: after collection %lu\n", GC_gc_no);
  }
  GC_printf("Heap: %zu bytes, %zu of them free\n", GC_get_heap_size(), GC_get_free_bytes());
  GC_dump_regions();
}

MSGC_BOEHM void GC_dump() { GC_dump_named(nullptr); }

MSGC_BOEHM void GC_print_free_list(int kind, size_t granules) {
  GC_printf("Kind %d, %zu bytes: free slots are kept in bitmaps, not on a list\n", kind,
            16 * granules);
}

void boehm::log_cycle(const collector::CycleInfo& cycle) {
  struct Wanted {
    bool known, log, dump;
  };
  static constinit Wanted wanted{};
  if (!wanted.known) {
    wanted = {true, is_set("GC_PRINT_STATS") || is_set("GC_PRINT_VERBOSE_STATS"),
              is_set("GC_DUMP_REGULARLY")};
  }
  if (wanted.log) {
    GC_log_printf("msgc: collection %lu: %zu KiB live, %zu KiB reclaimed, paused for %lu us\n",
                  GC_gc_no, cycle.live_bytes / kKiB, cycle.reclaimed_bytes / kKiB,
                  cycle.pause_ns / os::kMicrosecond);
  }
  if (wanted.dump) GC_dump_named(nullptr);
}
