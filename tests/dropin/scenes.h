// Arrangements that many drop-in cases share.
#pragma once

#include "support/survival.h"

// A victim whose only pointer is at `place` survives, and is reclaimed once that is cleared.
void expect_root(void* place);
// The same for a pointer with `offset` added to it.
void expect_root_plus(void* place, uintptr_t offset);

// One thread holds a victim in some way and calls hold_still(), which returns once another has
// called let_go(). That other thread first waits for it in await_holder().
void hold_still(void);
void await_holder(void);
void let_go(void);
// Holds a victim on the caller's stack meanwhile.
void hold_on_stack(void);
// Runs `holder` on a new thread, and returns once that holds still.
pthread_t start_holder(void (*holder)(void));
// Expects survival meanwhile, then lets it go and forgets the victims.
void expect_survival_beside(void (*holder)(void));

// Threads that call `step` again and again, from start_repeating until stop_repeating.
void start_repeating(void (*step)(void));
void stop_repeating(void);
// Steps for them. Cycles come by leaking if the environment says so; see collect_garbage.
void collect_and_yield(void);
void allocate_and_free_some(void);

// Makes `root` the head of a list of 16-byte nodes, with a victim at its far end.
void build_list(void** root, size_t length);

// Opens plugin.c's library, and returns the address that its function `name` gives.
void* open_plugin(void);
void* ask_plugin(void* plugin, const char* name);

// An unnamed file of that size, in the build folder so that it is likely to be on a disk.
int temporary_file(size_t size);
