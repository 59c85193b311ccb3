// Each case gives objects a strong and a weak field, and checks that only the first is traced.
#include <gc/gc_gcj.h>
#include <gc/gc_inline.h>
#include <gc/gc_typed.h>
#include <string.h>

#include "helpers.h"

static void** holders[kBatch];
static size_t field;
static void in_field(int index, char* object) { holders[index][field] = object; }

static void expect_fields(size_t strong, size_t weak) {
  field = strong;
  const struct batch* kept = make_batch(in_field);
  field = weak;
  expect_reclaimed(make_batch(in_field));
  expect_kept(kept);
}

static GC_descr descriptor_of(size_t strong, size_t words) {
  GC_word bitmap[8] = {0};
  GC_set_bit(bitmap, strong);
  return GC_make_descriptor(bitmap, words);
}

CASE(typed_objects) {
  static const size_t kLayouts[][3] = {
      {0, 1, 2}, {3, 2, 4}, {61, 62, 63}, {62, 0, 63}, {300, 299, 400}};
  GC_INIT();
  for (size_t layout = 0; layout < COUNT_OF(kLayouts); ++layout) {
    const size_t words = kLayouts[layout][2];
    const GC_descr descriptor = descriptor_of(kLayouts[layout][0], words);
    for (int index = 0; index < kBatch; ++index) {
      holders[index] = GC_malloc_explicitly_typed(words * sizeof(void*), descriptor);
      CHECK(is_zeroed(holders[index], words * sizeof(void*)));
    }
    expect_fields(kLayouts[layout][0], kLayouts[layout][1]);
  }
}

CASE(typed_arrays) {
  GC_INIT();
  for (size_t words = 3; words < 400; words *= 10) {
    void** array =
        GC_calloc_explicitly_typed(kBatch, words * sizeof(void*), descriptor_of(words - 2, words));
    CHECK(is_zeroed(array, kBatch * words * sizeof(void*)));
    for (int index = 0; index < kBatch; ++index) holders[index] = array + index * words;
    expect_fields(words - 2, words - 1);
  }
  GC_set_warn_proc(GC_ignore_warn_proc);
  volatile size_t too_many = SIZE_MAX / 8;
  CHECK(GC_calloc_explicitly_typed(too_many, 16, descriptor_of(1, 2)) == NULL);
}

enum { kCount = 300000, kWeak = 0, kNear = 1, kNumber = 2, kFar = 3, kWords = 4 };

static size_t count_nodes(const GC_word* node, size_t number) {
  if (node == NULL) return 0;
  CHECK_THAT(node[kNumber], ==, number);
  return 1 + count_nodes((GC_word*)node[kNear], number + 1) +
         count_nodes((GC_word*)node[kFar], 8 * (number + 1));
}

// Enough of them for several markers, with links within a block and between blocks.
CASE(a_large_heap_of_typed_objects) {
  const GC_word bitmap = 1 << kNear | 1 << kFar;
  GC_INIT();
  const GC_descr descriptor = GC_make_descriptor(&bitmap, kWords);
  GC_word** nodes = GC_malloc_uncollectable(kCount * sizeof *nodes);
  for (size_t index = kCount; index-- > 0;) {
    GC_word* node = nodes[index] = GC_malloc_explicitly_typed(kWords * sizeof *node, descriptor);
    node[kNumber] = index;
    if (index % 8 != 7) node[kNear] = (GC_word)nodes[index + 1];
    if (8 * (index + 1) < kCount) node[kFar] = (GC_word)nodes[8 * (index + 1)];
  }
  for (int index = 0; index < kBatch; ++index) holders[index] = (void**)nodes[index];
  GC_free(nodes);
  field = kWeak;
  expect_reclaimed(make_batch(in_field));
  for (size_t count = 0; count < kCount; ++count) {
    escape(GC_malloc_explicitly_typed(kWords * sizeof(GC_word), descriptor));
  }
  CHECK_THAT(count_nodes((GC_word*)holders[0], 0), ==, kCount);
}

static int finalized;
static void check_child(void* object, void* data) {
  CHECK(data == NULL && ((char**)object)[1][0] == 'c');
  ++finalized;
}

CASE(a_finalizer_finds_what_its_typed_object_points_to) {
  GC_set_finalize_on_demand(1);
  GC_INIT();
  for (int count = 0; count < kBatch; ++count) {
    char** object = GC_malloc_explicitly_typed(2 * sizeof *object, descriptor_of(1, 2));
    object[1] = memset(GC_malloc_atomic(kObjectSize), 'c', kObjectSize);
    GC_register_finalizer_no_order(object, check_child, NULL, NULL, NULL);
  }
  collect_thoroughly();
  GC_invoke_finalizers();
  CHECK_THAT(finalized, >=, kMost);
}

static void allocate_holders(GC_word descriptor, int adds_size) {
  const int kind = (int)GC_new_kind(GC_new_free_list(), descriptor, adds_size, 1);
  for (int index = 0; index < kBatch; ++index) {
    holders[index] = GC_generic_malloc(4 * sizeof(void*), kind);
    CHECK(GC_get_kind_and_size(holders[index], NULL) == kind && is_zeroed(holders[index], 32));
  }
}

static const GC_word kThirdWordOnly = (GC_word)1 << 61 | GC_DS_BITMAP;

CASE(kinds_with_lengths_and_bitmaps) {
  GC_INIT();
  allocate_holders(2 * sizeof(void*) | GC_DS_LENGTH, 0);
  expect_fields(1, 2);
  allocate_holders(kThirdWordOnly, 0);
  expect_fields(2, 1);
  allocate_holders(GC_DS_LENGTH, 1);
  field = 3;
  expect_kept(make_batch(in_field));
  allocate_holders(GC_DS_LENGTH, 0);
  expect_reclaimed(make_batch(in_field));
}

CASE(kinds_with_a_descriptor_in_each_object) {
  GC_INIT();
  allocate_holders(sizeof(void*) | GC_DS_PER_OBJECT, 0);
  for (int index = 0; index < kBatch; ++index) holders[index][1] = (void*)kThirdWordOnly;
  expect_fields(2, 3);
}

static struct GC_ms_entry* mark_one_field(GC_word* object, struct GC_ms_entry* stack,
                                          struct GC_ms_entry* limit, GC_word which) {
  return GC_MARK_AND_PUSH((void*)object[which], stack, limit, (void**)&object[which]);
}

CASE(kinds_with_a_mark_procedure) {
  GC_INIT();
  const unsigned procedure = GC_new_proc(mark_one_field);
  CHECK_THAT(procedure, >=, GC_RESERVED_MARK_PROCS);
  allocate_holders(GC_MAKE_PROC(procedure, 3), 0);
  expect_fields(3, 1);
}

CASE(a_long_chain_through_a_mark_procedure) {
  enum { kLength = 200000 };
  GC_INIT();
  const int kind =
      (int)GC_new_kind(GC_new_free_list(), GC_MAKE_PROC(GC_new_proc(mark_one_field), 1), 0, 1);
  for (uintptr_t count = 0; count < kLength; ++count) {
    void** node = GC_malloc_kind(2 * sizeof(void*), count % 3 ? kind : GC_I_NORMAL);
    node[0] = (void*)count;
    node[1] = holders[0];
    holders[0] = node;
  }
  expect_reclaimed(make_batch(NULL));
  uintptr_t count = kLength;
  for (void** node = holders[0]; node != NULL; node = node[1]) CHECK(node[0] == (void*)--count);
  CHECK(count == 0);
}

static struct GC_ms_entry* mark_debug_object(GC_word* object, struct GC_ms_entry* stack,
                                             struct GC_ms_entry* limit, GC_word has_header) {
  CHECK(has_header == 1);
  return mark_one_field(GC_USR_PTR_FROM_BASE(object), stack, limit, 2);
}

CASE(gcj_objects_take_their_descriptor_from_their_type) {
  static const GC_word kType[] = {0, (GC_word)1 << 61 | GC_DS_BITMAP};
  GC_INIT();
  GC_init_gcj_malloc(GC_GCJ_RESERVED_MARK_PROC_INDEX, (void*)mark_debug_object);
  for (int index = 0; index < kBatch; ++index) {
    holders[index] = index % 2 ? GC_gcj_malloc(32, (void*)kType)
                               : GC_debug_gcj_malloc(32, (void*)kType, __FILE__, __LINE__);
    CHECK(holders[index][0] == kType);
  }
  CHECK(GC_get_kind_and_size(holders[1], NULL) == GC_gcj_kind);
  expect_fields(2, 3);
}
