// For cases about roots. The case puts the only pointer to a block, the victim, in the place under
// test, and expect_survival() shows that collections keep the victim while they reclaim garbage.
#pragma once

#include "msgc.h"
#include "support/cases.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { kVictimSize = 176 };

// An address in this form is not a pointer to any scan.
static inline uintptr_t hide(const void* pointer) { return 0 - (uintptr_t)pointer; }
static inline void* unhide(uintptr_t hidden) { return (void*)(0 - hidden); }

// Allocates a victim. A case may have up to 2,048, made on any thread. Call it from a NOINLINE
// function that returns before the collections, so that no copy of the pointer outlives the call.
void* new_victim(void);
// Stores the address of a new victim, plus `offset`, in the eight bytes at `place`.
void plant_victim_plus(void* place, uintptr_t offset);
void plant_victim(void* place);

// Wipes the caller's scratch registers and the 16 KiB below its stack pointer.
void wipe_traces(void);

// msgc_collect(), after wipe_traces().
void collect_now(void);
// The same on a new thread, for the caller to join. Returns after the collection's first stop.
pthread_t start_one_collection(void);
// Collects so that garbage is reclaimed, by collect_now(). After collect_by_leaking(), or if the
// environment has CASE_COLLECTS=by_leaking, it leaks until the pacer has done so.
void collect_garbage(void);
void collect_by_leaking(void);
// Leaks until that many more collections have ended or been skipped.
void leak_until_collected(unsigned cycles);
// msgc_disable() and msgc_enable().
void disable_collection(void);
void enable_collection(void);

// Fails unless every victim is intact after collections, and garbage made beside them is reused.
void expect_survival(void);
// The same for roots that cannot be seen, so that reclaiming may have stopped. Returns whether the
// garbage was reused.
bool expect_no_loss(void);
// Fails unless every victim is reclaimed, and forgets them. After the case has cleared its root,
// this shows that nothing else kept the victim alive.
void expect_victims_reclaimed(void);

// These do not collect.
void check_victims_intact(void);
void check_victims_reclaimed(void);
void forget_victims(void);

// Whether a block starts at that hidden address.
bool is_allocated(uintptr_t hidden);

struct msgc_stats current_stats(void);
// What a leak may cost on top under gVisor, whose slow cycles earn headroom for two intervals.
long sandbox_headroom_mib(void);

#ifdef __cplusplus
}
#endif
