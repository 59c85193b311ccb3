// The only pointer has an odd form: into the middle, tagged, unaligned or scrambled by libc.
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include "scenes.h"

static char* volatile block;

// Plants a victim in each of static data, the stack, a small and a large block, and a mapping.
static void expect_found_everywhere(size_t misalignment, uintptr_t offset) {
  static _Alignas(8) char in_static_data[16];
  _Alignas(8) char on_stack[16] = {0};
  char* const large = calloc(1, 300000);
  char* const places[] = {in_static_data, on_stack, calloc(1, 16), large + 200000,
                          map_memory(4096)};
  for (size_t i = 0; i < COUNT_OF(places); i++) plant_victim_plus(places[i] + misalignment, offset);
  expect_survival();
  for (size_t i = 0; i < COUNT_OF(places); i++) memset(places[i], 0, 16);
  expect_victims_reclaimed();
}

CASE(interior_pointers) {
  expect_found_everywhere(0, 1);
  expect_found_everywhere(0, kVictimSize - 1);
}

CASE(end_pointer_on_the_stack) {
  void* local = NULL;
  expect_root_plus(&local, kVictimSize);
}

CASE(last_byte_of_a_huge_block) {
  enum { kSize = 100 << 20 };
  block = malloc(kSize);
  plant_victim(block);
  block += kSize - 1;
  expect_survival();
}

CASE(block_of_no_size) {
  block = malloc(0);
  collect_garbage();
  for (int i = 0; i < 20000; i++) CHECK(malloc(0) != block);
  expect_survival();
}

CASE(tags_in_the_top_sixteen_bits) {
  static const uintptr_t tags[] = {0x0001, 0x7ffc, 0x8000, 0xa500, 0xffff};
  for (size_t i = 0; i < COUNT_OF(tags); i++) expect_found_everywhere(0, tags[i] << 48);
}

// A user address has 47 bits, and some NaN-boxing interpreters use all that is above them.
CASE(tags_in_the_top_seventeen_bits) { expect_found_everywhere(0, (uintptr_t)0x1fff7 << 47); }

CASE(every_misalignment) {
  for (size_t misalignment = 1; misalignment < 8; misalignment++) {
    expect_found_everywhere(misalignment, 0);
  }
}

CASE(unaligned_tagged_and_interior_at_once) { expect_found_everywhere(5, (0xbeefUL << 48) + 99); }

CASE(unaligned_across_every_boundary) {
  enum { kSize = 1 << 20 };
  char* const areas[] = {map_memory(kSize), calloc(1, kSize)};
  for (size_t i = 0; i < COUNT_OF(areas); i++) {
    for (size_t edge = 4096; edge < kSize; edge += 4096) {
      plant_victim(areas[i] + edge - 1 - edge / 4096 % 7);
    }
    for (size_t edge = 64; edge < 4096 - 64; edge += 64) {
      plant_victim(areas[i] + edge - 1 - edge / 64 % 7);
    }
  }
  expect_survival();
  escape(areas);
}

static NOINLINE void pack_six_bytes_each(char* into, size_t count) {
  for (size_t i = 0; i < count; i++) {
    const void* victim = new_victim();
    memcpy(into + 6 * i, &victim, 6);
  }
}

CASE(six_byte_pointers_up_to_the_end_of_a_block) {
  block = malloc(48);
  pack_six_bytes_each(block, 8);
  expect_survival();
}

static NOINLINE void build_mixed_chain(void) {
  uintptr_t next = (uintptr_t)new_victim();
  for (uintptr_t i = 0; i < 30000; i++) {
    char* node = calloc(1, 32);
    next |= (i % 3) << 61;
    memcpy(node + i % 11, &next, sizeof next);
    next = (uintptr_t)node;
  }
  block = (char*)next;
}

CASE(long_chain_of_mixed_forms) {
  build_mixed_chain();
  expect_survival();
}

// Calls save(context) with *value in the register alone, and clears *value.
#define SAVE_HOLDING(reg)                                       \
  __attribute__((naked)) static void save_holding_##reg(void) { \
    __asm__("push %" #reg "; mov (%rsi), %" #reg                \
            "; movq $0, (%rsi); mov $1, %esi\n"                 \
            "call *%rdx; pop %" #reg "; ret");                  \
  }
SAVE_HOLDING(rbx)
SAVE_HOLDING(rbp)
SAVE_HOLDING(r12)
SAVE_HOLDING(r15)

static void expect_saved_registers_found(void* save, size_t context_size) {
  static void* const savers[] = {save_holding_rbx, save_holding_rbp, save_holding_r12,
                                 save_holding_r15};
  static ucontext_t in_static_data[COUNT_OF(savers)];
  ucontext_t on_stack[COUNT_OF(savers)];
  void* in_heap[COUNT_OF(savers)];
  for (size_t i = 0; i < COUNT_OF(savers); i++) {
    void* const contexts[] = {&in_static_data[i], &on_stack[i], in_heap[i] = malloc(context_size)};
    for (size_t j = 0; j < COUNT_OF(contexts); j++) {
      void* value = NULL;
      plant_victim(&value);
      ((void (*)(void*, void**, void*))savers[i])(contexts[j], &value, save);
    }
  }
  expect_survival();
  escape(on_stack);
  escape(in_heap);
}

CASE(registers_in_a_jmp_buf) { expect_saved_registers_found(_setjmp, sizeof(jmp_buf)); }
CASE(registers_in_a_sigjmp_buf) { expect_saved_registers_found(__sigsetjmp, sizeof(sigjmp_buf)); }
CASE(registers_in_a_ucontext) { expect_saved_registers_found(getcontext, sizeof(ucontext_t)); }
