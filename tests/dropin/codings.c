// The search for coded addresses: with default options, a growing structure that is kept by them
// survives, and a leak beside data that only resembles them stays flat.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "scenes.h"

enum { kMiB = 1 << 20, kSize = 4000, kCount = 12000, kLeakedSize = 3000 };

// Holds one address in some form.
union cell {
  uintptr_t word;
  uint32_t halves[2];
  double number;
  char text[24];
};

struct coding {
  void (*store)(union cell* cell, uintptr_t address);
  uintptr_t (*load)(const union cell* cell);
};

static NOINLINE void leak_one(size_t size) { escape(memset(malloc(size), 1, size)); }

static NOINLINE void leak(size_t mib) {
  for (size_t bytes = 0; bytes < mib * kMiB; bytes += kLeakedSize) leak_one(kLeakedSize);
}

static NOINLINE uintptr_t new_record(long number) {
  long* record = malloc(kSize);
  record[kSize / sizeof *record - 1] = number;
  return (uintptr_t)record;
}

static void check_record(uintptr_t address, long number) {
  CHECK(is_allocated(hide((void*)address)));
  CHECK_THAT(((long*)address)[kSize / sizeof number - 1], ==, number);
}

// The structure's site is protected, and the leak beside it is not.
static void expect_protection(void) {
  leak(100);
  CHECK_THAT(current_stats().protected_sites, ==, 1);
  CHECK_THAT(current_stats().reclaimed_bytes, >, 40 * kMiB);
}

static void expect_survival_in(union cell* cells, struct coding coding) {
  for (long i = 0; i < kCount; i++) {
    coding.store(&cells[i], new_record(i));
    leak_one(kLeakedSize);
  }
  expect_protection();
  for (long i = 0; i < kCount; i++) check_record(coding.load(&cells[i]), i);
}

static union cell* cells_in_heap(void) {
  static union cell* volatile cells;
  return cells = calloc(kCount, sizeof *cells);
}

// The bits that a truncated form leaves out are those of any other block.
static uintptr_t completed(uintptr_t low, int bits) {
  static void* volatile other;
  if (!other) other = malloc(1);
  const uintptr_t window = (uintptr_t)1 << bits, from = (uintptr_t)other - window / 2;
  return from + ((low - from) & (window - 1));
}

#define CODING(name, store_statement, load_expression)                               \
  static void store_##name(union cell* cell, uintptr_t address) { store_statement; } \
  static uintptr_t load_##name(const union cell* cell) { return load_expression; }   \
  static const struct coding name = {store_##name, load_##name};

static uintptr_t parsed(const char* text, int radix) { return strtoull(text, NULL, radix); }

CODING(fixnum, cell->word = address << 3 | 1, cell->word >> 3)
CODING(packed, cell->word = address >> 4 | (uintptr_t)0x5a5a5 << 44, cell->word << 20 >> 16)
CODING(past_header, cell->word = (address + 96) << 1, (cell->word >> 1) - 96)
CODING(low_39_bits, cell->word = address << 25 >> 25 | 0xfffe008000000000,
       completed(cell->word, 39))
CODING(compressed, cell->halves[1] = address >> 3, completed((uintptr_t)cell->halves[1] << 3, 35))
CODING(digits, cell->word = address % (1 << 30) | address >> 30 << 32,
       cell->halves[0] | (uintptr_t)cell->halves[1] << 30)
CODING(swapped, cell->word = __builtin_bswap64(address), __builtin_bswap64(cell->word))
CODING(relative, cell->word = address - (uintptr_t)cell, cell->word + (uintptr_t)cell)
CODING(from_one, cell->word = address - 8, cell->word + 8)
CODING(far_before, cell->word = address - 10000, cell->word + 10000)
CODING(floating, cell->number = (double)address, (uintptr_t)cell->number)
CODING(decimal, sprintf(cell->text, "id%lu", address), parsed(cell->text + 2, 10))
CODING(hexadecimal, sprintf(cell->text, "%p", (void*)address), parsed(cell->text, 16))
CODING(bytes_as_text, sprintf(cell->text, "_%016lx_p", __builtin_bswap64(address)),
       __builtin_bswap64(parsed(cell->text + 1, 16)))

CASE(shifted_left) { expect_survival_in(cells_in_heap(), fixnum); }
CASE(shifted_right_under_other_fields) { expect_survival_in(cells_in_heap(), packed); }
CASE(shifted_and_past_a_header) { expect_survival_in(cells_in_heap(), past_header); }
CASE(truncated) { expect_survival_in(cells_in_heap(), low_39_bits); }
CASE(compressed_to_32_bits) { expect_survival_in(cells_in_heap(), compressed); }
CASE(split_into_digits) { expect_survival_in(cells_in_heap(), digits); }
CASE(byte_swapped) { expect_survival_in(cells_in_heap(), swapped); }
CASE(relative_to_its_place) { expect_survival_in(cells_in_heap(), relative); }
CASE(doubles) { expect_survival_in(cells_in_heap(), floating); }
CASE(decimal_text) { expect_survival_in(cells_in_heap(), decimal); }
CASE(hexadecimal_text) { expect_survival_in(cells_in_heap(), hexadecimal); }
CASE(text_of_the_bytes) { expect_survival_in(cells_in_heap(), bytes_as_text); }

// A biased pointer keeps whatever it lands in, and the rest is at stake.
static void expect_survival_of_biased(struct coding coding) {
  enum { kBuffers = 3000 };
  union cell* const cells = cells_in_heap();
  for (long i = 0; i < kBuffers; i++) {
    long* const buffer = malloc(30000);
    *buffer = i;
    coding.store(&cells[i], (uintptr_t)buffer);
    for (int count = 0; count < 10; count++) leak_one(kLeakedSize);
  }
  expect_protection();
  for (long i = 0; i < kBuffers; i++) {
    const long* const buffer = (long*)coding.load(&cells[i]);
    CHECK(is_allocated(hide(buffer)) && *buffer == i);
  }
}

CASE(indexed_from_one) { expect_survival_of_biased(from_one); }
CASE(biased_by_much) { expect_survival_of_biased(far_before); }

static union cell* cells_in_mapping(int sharing) {
  void* const cells = mmap(NULL, kCount * sizeof(union cell), PROT_READ | PROT_WRITE,
                           sharing | MAP_ANONYMOUS, -1, 0);
  CHECK(cells != MAP_FAILED);
  return cells;
}

CASE(in_a_mapping) { expect_survival_in(cells_in_mapping(MAP_PRIVATE), fixnum); }
CASE(in_shared_memory) { expect_survival_in(cells_in_mapping(MAP_SHARED), relative); }

CASE(in_static_data) {
  static union cell cells[kCount];
  expect_survival_in(cells, digits);
}

// Only the head of the list is in live memory.
static void expect_survival_of_list(struct coding coding) {
  static union cell head;
  coding.store(&head, new_record(0));
  for (long i = 1, last = (long)coding.load(&head); i < kCount; i++) {
    const uintptr_t record = new_record(i);
    coding.store((union cell*)last, record);
    last = (long)record;
    leak_one(kLeakedSize);
  }
  expect_protection();
  const union cell* link = &head;
  for (long i = 0; i < kCount; i++) {
    link = (union cell*)coding.load(link);
    check_record((uintptr_t)link, i);
  }
}

CASE(list_of_offsets) { expect_survival_of_list(relative); }
CASE(list_of_shifted_links) { expect_survival_of_list(fixnum); }

struct node {
  struct node *next, *first;
  long number;
  char text[200];
};

static NOINLINE uintptr_t new_document(long number, int nodes) {
  struct node *first = NULL, **link = &first;
  for (int count = 0; count < nodes; count++, link = &(*link)->next) {
    *link = calloc(1, sizeof **link);
    **link = (struct node){.first = first, .number = number};
  }
  return (uintptr_t)first;
}

CASE(one_handle_for_thousands_of_blocks) {
  enum { kDocuments = 100, kNodes = 2000 };
  union cell* const cells = cells_in_heap();
  for (long i = 0; i < kDocuments; i++) digits.store(&cells[i], new_document(i, kNodes));
  expect_protection();
  for (long i = 0; i < kDocuments; i++) {
    for (const struct node* node = (struct node*)digits.load(&cells[i]); node; node = node->next)
      CHECK(is_allocated(hide(node)) && node->number == i);
  }
}

static void expect_plain_leak(long most_mib) {
  CHECK_THAT(current_stats().protected_sites, ==, 0);
  CHECK_THAT(current_stats().peak_heap_bytes / kMiB, <, most_mib + sandbox_headroom_mib());
}

CASE(leak_whose_latest_addresses_are_logged) {
  union cell* const log = cells_in_heap();
  for (long i = 0; i < 4 * kCount; i++) {
    const uintptr_t record = new_record(i);
    hexadecimal.store(&log[i % 100], record);
    fixnum.store(&log[100 + i % 100], record);
  }
  expect_plain_leak(64);
}

CASE(leak_of_blocks_that_mention_themselves) {
  for (long i = 0; i < 4 * kCount; i++) {
    const uintptr_t record = new_record(i);
    hexadecimal.store((union cell*)record, record);
  }
  expect_plain_leak(64);
}

// The capacity is also the distance from that field to the next slot.
CASE(leak_of_blocks_with_constant_fields) {
  struct vector {
    long flags, length, capacity;
  };
  for (long i = 0; i < 4000000; i++) {
    struct vector* const vector = malloc(sizeof *vector);
    *vector = (struct vector){4096, -1, 16};
    escape(vector);
  }
  expect_plain_leak(64);
}

CASE(leak_between_live_blocks_that_are_held_past_a_header) {
  char** const live = (char**)cells_in_heap();
  for (long i = 0; i < 4 * kCount; i++) {
    if (i < kCount / 2) {
      live[i] = malloc(kSize);
      live[i] += 16;
    }
    escape((void*)new_record(i));
  }
  expect_plain_leak(96);
}

CASE(leak_beside_noise_counters_and_round_numbers) {
  enum { kWords = kMiB / 2 };
  static uint64_t* volatile data;
  data = malloc(4 * kWords * sizeof *data);
  uint64_t random = 1;
  for (uint64_t i = 0; i < kWords; i++) {
    data[i] = next_random(&random);
    data[kWords + i] = i;
    data[2 * kWords + i] = 16 * i;
    data[3 * kWords + i] = 4096 * i;
  }
  for (long i = 0; i < 8 * kCount; i++) escape((void*)new_record(i));
  expect_plain_leak(200);
}

static void* remap_for_ever(void* unused) {
  for (;;) {
    char* const pages =
        mmap(NULL, kMiB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(pages != MAP_FAILED);
    memset(pages, 1, kMiB);
    CHECK(mprotect(pages, kMiB / 2, PROT_NONE) == 0 && munmap(pages, kMiB) == 0);
  }
  return unused;
}

CASE(mappings_come_and_go_during_the_search) {
  start_thread(remap_for_ever, NULL);
  expect_survival_in(cells_in_mapping(MAP_PRIVATE), decimal);
}

// Such a process may open neither its memory nor its page map.
CASE(after_a_change_of_user) {
  if (setuid(65534) != 0) skip_case("setuid is refused");
  expect_survival_in(cells_in_mapping(MAP_PRIVATE), floating);
}

CASE(the_last_try_looks_for_codings_too) {
  restart_with_options("max_heap=12M");
  union cell* const cells = cells_in_heap();
  long count = 0;
  for (long* record; (record = malloc(kSize)) != NULL; count++) {
    CHECK_THAT(count, <, kCount);
    record[kSize / sizeof *record - 1] = count;
    fixnum.store(&cells[count], (uintptr_t)record);
  }
  for (long i = 0; i < count; i++) check_record(fixnum.load(&cells[i]), i);
  CHECK_THAT(current_stats().protected_sites, >=, 1);
}
