#include "support/survival.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { kMaxVictims = 2048, kVictimByte = 0x6b, kGarbageByte = 0xd4, kGarbageCount = 2000 };

static uintptr_t victims[kMaxVictims];  // hidden
static unsigned victim_count;

// Looked up once, because dlsym takes the loader's lock and cannot run everywhere that cases do.
static __typeof__(msgc_collect)* collect;
static __typeof__(msgc_get_stats)* get_stats;
static __typeof__(msgc_base)* base_of;
static __typeof__(msgc_disable)* disable;
static __typeof__(msgc_enable)* enable;
static bool collects_by_leaking;

__attribute__((constructor)) static void find_collector(void) {
  collect = dlsym(RTLD_DEFAULT, "msgc_collect");
  get_stats = dlsym(RTLD_DEFAULT, "msgc_get_stats");
  base_of = dlsym(RTLD_DEFAULT, "msgc_base");
  disable = dlsym(RTLD_DEFAULT, "msgc_disable");
  enable = dlsym(RTLD_DEFAULT, "msgc_enable");
  const char* manner = getenv("CASE_COLLECTS");
  collects_by_leaking = manner && strcmp(manner, "by_leaking") == 0;
}

struct msgc_stats current_stats(void) {
  struct msgc_stats stats;
  if (!get_stats) fail("msgc is not loaded");
  get_stats(&stats, sizeof stats);
  return stats;
}

long sandbox_headroom_mib(void) {
  return on_gvisor() ? 3 * (long)current_stats().max_pause_us / 1000 : 0;
}

static void* filled_block(int byte) {
  void* block = malloc(kVictimSize);
  CHECK(block);
  escape(memset(block, byte, kVictimSize));
  return block;
}

NOINLINE void* new_victim(void) {
  // A pointer just past a block's end can count for it, so victims are not neighbours.
  filled_block(kGarbageByte);
  void* victim = filled_block(kVictimByte);
  filled_block(kGarbageByte);
  const unsigned index = __atomic_fetch_add(&victim_count, 1, __ATOMIC_RELAXED);
  CHECK(index < kMaxVictims);
  victims[index] = hide(victim);
  return victim;
}

static NOINLINE void store_victim(void* place, uintptr_t offset) {
  const uintptr_t word = (uintptr_t)new_victim() + offset;
  memcpy(place, &word, sizeof word);
}

void plant_victim_plus(void* place, uintptr_t offset) {
  store_victim(place, offset);
  wipe_traces();
}

void plant_victim(void* place) { plant_victim_plus(place, 0); }

// In assembly, so that it reaches right up to the caller's frame.
__attribute__((naked)) void wipe_traces(void) {
  __asm__(
      "sub $16384, %rsp; mov %rsp, %rdi; mov $2048, %ecx; xor %eax, %eax; rep stosq\n"
      "add $16384, %rsp\n"
      ".irp r, rdx, rsi, rdi, r8, r9, r10, r11; xor %\\r, %\\r; .endr\n"
      ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15; pxor %xmm\\n, %xmm\\n; .endr\n"
      "ret");
}

static uint64_t cycles_so_far(void) {
  const struct msgc_stats stats = current_stats();
  return stats.collections + stats.skipped;
}

void leak_until_collected(unsigned cycles) {
  enum { kLeakSize = 16000, kLeaksPerLook = 16 };
  // The heap may double between two collections.
  const uint64_t most = 2000000000 + (uint64_t)cycles * current_stats().heap_bytes;
  const uint64_t goal = cycles_so_far() + cycles;
  for (uint64_t lost = 0; cycles_so_far() < goal; lost += (uint64_t)kLeaksPerLook * kLeakSize) {
    if (lost > most) fail("%lu bytes of leaks did not bring %u collections", lost, cycles);
    for (int i = 0; i < kLeaksPerLook; i++) escape(malloc(kLeakSize));
  }
}

void collect_now(void) {
  if (!collect) fail("msgc is not loaded");
  wipe_traces();
  collect();
}

static void* collect_once(void* unused) {
  collect_now();
  return unused;
}

pthread_t start_one_collection(void) {
  const uint64_t paused = current_stats().total_pause_us;
  const pthread_t thread = start_thread(collect_once, NULL);
  while (current_stats().total_pause_us == paused) usleep(100);
  return thread;
}

void disable_collection(void) {
  if (!disable) fail("msgc is not loaded");
  disable();
}

void enable_collection(void) { enable(); }

void collect_by_leaking(void) { collects_by_leaking = true; }

void collect_garbage(void) {
  wipe_traces();
  // One cycle may be under way already. Two more reclaim, and the next ends the lazy sweep.
  if (collects_by_leaking) {
    leak_until_collected(4);
  } else {
    collect_now();
  }
}

NOINLINE bool is_allocated(uintptr_t hidden) { return hide(base_of(unhide(hidden))) == hidden; }

static NOINLINE bool is_filled_with(uintptr_t hidden, int byte) {
  const unsigned char* bytes = unhide(hidden);
  unsigned differences = 0;
  for (int i = 0; i < kVictimSize; i++)
    differences |= ((volatile const unsigned char*)bytes)[i] ^ byte;
  return differences == 0;
}

NOINLINE void check_victims_intact(void) {
  for (unsigned i = 0; i < victim_count; i++) {
    if (!victims[i]) continue;  // another thread is still making it
    if (!is_allocated(victims[i])) fail("victim %u was reclaimed", i);
    if (!is_filled_with(victims[i], kVictimByte)) fail("victim %u was overwritten", i);
  }
}

static NOINLINE void make_garbage(uintptr_t* hidden, int byte) {
  for (int i = 0; i < kGarbageCount; i++) hidden[i] = hide(filled_block(byte));
}

// A reclaimed block is either free now, or has been handed out and filled again.
static bool was_reclaimed(uintptr_t hidden, int byte) {
  return !is_allocated(hidden) || !is_filled_with(hidden, byte);
}

bool expect_no_loss(void) {
  uintptr_t* garbage = malloc(2 * sizeof *garbage * kGarbageCount);
  CHECK(garbage);
  make_garbage(garbage, kGarbageByte);
  collect_garbage();
  if (!collects_by_leaking) collect_garbage();
  make_garbage(garbage + kGarbageCount, ~kGarbageByte);
  check_victims_intact();
  int reclaimed = 0;
  for (int i = 0; i < kGarbageCount; i++) reclaimed += was_reclaimed(garbage[i], kGarbageByte);
  free(garbage);
  wipe_traces();
  return reclaimed >= kGarbageCount * 9 / 10;
}

void expect_survival(void) {
  if (!expect_no_loss()) {
    fail("garbage was not reclaimed (%lu collections, %lu skipped)", current_stats().collections,
         current_stats().skipped);
  }
}

void check_victims_reclaimed(void) {
  for (int i = 0; i < kGarbageCount; i++) filled_block(kGarbageByte);  // sweeping is lazy
  for (unsigned i = 0; i < victim_count; i++) {
    if (!was_reclaimed(victims[i], kVictimByte)) fail("victim %u is alive without its root", i);
  }
}

void forget_victims(void) {
  while (victim_count > 0) victims[--victim_count] = 0;
}

void expect_victims_reclaimed(void) {
  collect_garbage();
  check_victims_reclaimed();
  forget_victims();
}
