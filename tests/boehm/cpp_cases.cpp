// libgc's C++ headers, and libgccpp, which sends the global operator new to the collector.
#include <gc/gc_allocator.h>
#include <gc/gc_cpp.h>

#include <vector>

#include "helpers.h"

namespace {

int destroyed = 0;

struct Cleaned : gc_cleanup {
  Cleaned* self = this;
  ~Cleaned() override { ++destroyed; }
};

std::vector<char*>* plain_vector;
std::vector<char*, gc_allocator<char*>>* collected_vector;

}  // namespace

CASE(cleanup_objects_are_destroyed_once) {
  GC_INIT();
  for (int count = 0; count < kBatch; ++count) {
    escape(new Cleaned);
    delete new Cleaned;
  }
  collect_thoroughly();
  CHECK(destroyed >= kBatch + kMost && destroyed <= 2 * kBatch);
}

CASE(the_global_new_is_scanned) {
  GC_INIT();
  plain_vector = new std::vector<char*>;
  CHECK(GC_is_heap_ptr(plain_vector));
  const batch* objects = make_batch([](int, char* object) { plain_vector->push_back(object); });
  expect_kept(objects);
  delete plain_vector;
  plain_vector = nullptr;
  expect_reclaimed(objects);
}

CASE(containers_use_the_collected_allocator) {
  GC_INIT();
  collected_vector = new (GC) std::vector<char*, gc_allocator<char*>>;
  expect_kept(make_batch([](int, char* object) { collected_vector->push_back(object); }));
}

CASE(new_throws_when_memory_runs_out) {
  GC_INIT();
  GC_set_warn_proc(GC_ignore_warn_proc);
  volatile size_t size = size_t{1} << 60;
  try {
    escape(new char[size]);
  } catch (const std::bad_alloc&) {
    return;
  }
  fail("nothing was thrown");
}
