// For the API cases, which pass unchanged on Boehm's library and on ours.
//
// Both are conservative, so a stray word may keep any one object. Cases therefore work on batches:
// every object that should live must, and nearly all that should die must.
#pragma once

#include <gc/gc.h>
#include <gc/gc_mark.h>

#include "support/cases.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { kBatch = 200, kMost = 190, kObjectSize = 64 };

// Fills a batch of objects from GC_malloc_atomic with a pattern, and watches them by weak links.
// place(index, object) stores each in the root under test.
struct batch;
struct batch* make_batch(void (*place)(int index, char* object));
int count_alive(const struct batch* batch);

// Collects a few times, with enough garbage between to overwrite whatever was reclaimed.
void collect_thoroughly(void);
void wipe_stack(void);

void expect_kept(const struct batch* batch);
void expect_reclaimed(const struct batch* batch);

// pthread_create and pthread_join are the collector's in these files; start_thread uses libc's.
pthread_t start_known_thread(void* (*body)(void*), void* argument);

// Goes on sleeping after a signal.
void nap_ms(int milliseconds);
// Takes no signal for that long, as in posix_spawn, and sets `blocked` when that time starts.
void block_signals_for(struct flag* blocked, int milliseconds);

bool is_zeroed(const void* memory, size_t size);

#ifdef __cplusplus
}
#endif
