/* msgc: a drop-in conservative mark-and-sweep collector.
 *
 * Linking with -lmsgc replaces malloc and operator new. Blocks that the program can no longer reach
 * are reclaimed; free still works. Every function here is thread-safe, and none is
 * async-signal-safe. */
#ifndef MSGC_H
#define MSGC_H

#include <stddef.h>
#include <stdint.h>

#define MSGC_API __attribute__((visibility("default")))

#ifdef __cplusplus
extern "C" {
#endif

/* The library's version, as "MAJOR.MINOR.PATCH". */
MSGC_API const char* msgc_version(void);

/* Collects now and reclaims every unreachable block, then runs the finalizers that are due. Does
 * nothing while collection is disabled. If the roots may be incomplete it reclaims nothing, and the
 * statistics count a skip. */
MSGC_API void msgc_collect(void);

/* Turns collection off and on. Calls nest: collection resumes at the matching msgc_enable. */
MSGC_API void msgc_disable(void);
MSGC_API void msgc_enable(void);

/* Like malloc, for a block that holds no pointers and so is never scanned. realloc keeps that. */
MSGC_API void* msgc_malloc_pointer_free(size_t size) __attribute__((malloc, alloc_size(1)));

/* Like malloc, for a block that is scanned and lives until it is freed. realloc keeps that. */
MSGC_API void* msgc_malloc_uncollectable(size_t size) __attribute__((malloc, alloc_size(1)));

/* Makes `size` bytes at `start` a root. Static data, stacks and ordinary mappings are roots
 * already; this is for memory that is not, such as part of a pointer-free block. Returns 0, or an
 * error number: EINVAL if the range wraps around, ENOMEM. */
MSGC_API int msgc_add_roots(const void* start, size_t size);

/* Undoes msgc_add_roots for these bytes, which may be part of one range or cover several.
 * Returns as msgc_add_roots does. */
MSGC_API int msgc_remove_roots(const void* start, size_t size);

/* The start, and the usable size, of the block that `pointer` points into; NULL and 0 if there is
 * none. A block that was freed a moment ago may still be found. */
MSGC_API void* msgc_base(const void* pointer);
MSGC_API size_t msgc_size(const void* pointer);

/* Has finalizer(pointer, data) called once, after the block that `pointer` points into has become
 * unreachable. This replaces the block's earlier finalizer, and NULL just removes that; so do free
 * and realloc. Until the call, `data` is a root, unless it points into the same block.
 *
 * A finalizer may allocate, and may make its block reachable again. All that the block points to
 * is intact, but finalizers run in no set order, so some of it may have been finalized. A
 * finalizer must return normally.
 *
 * Finalizers never run inside malloc, whose caller may hold any lock. They run inside
 * msgc_collect, msgc_run_finalizers and this function, on the calling thread, and never nested.
 *
 * Returns 0, or an error number: EINVAL if `pointer` is in no block, ENOMEM. */
typedef void (*msgc_finalizer)(void* pointer, void* data);
MSGC_API int msgc_set_finalizer(void* pointer, msgc_finalizer finalizer, void* data);

/* Runs the finalizers that earlier collections have made due, and returns how many. */
MSGC_API size_t msgc_run_finalizers(void);

/* A reference that does not keep its block alive. Copy it freely and never release it, but keep it
 * in memory that is scanned. All zeroes is an empty reference. The fields are private. */
struct msgc_weak {
  const void* cell;
  size_t offset;
};

/* Makes `weak` refer to `pointer`, which is NULL or points into a block. Returns 0, or an error
 * number, leaving `weak` empty: EINVAL if `pointer` is in no block, ENOMEM. */
MSGC_API int msgc_weak_init(struct msgc_weak* weak, const void* pointer);

/* That pointer, or NULL once its block has been freed or found unreachable. References are cleared
 * before finalizers run, and stay so if one of them makes the block reachable again. */
MSGC_API void* msgc_weak_get(const struct msgc_weak* weak);

/* Says why the block that `pointer` points into has not been collected: which root reaches it, and
 * through which blocks. It stops every thread while it searches. Returns lines of text for people
 * to read, which the caller may free; or NULL if memory has run out. */
MSGC_API char* msgc_why_alive(const void* pointer);

/* Later versions add fields at the end only. */
struct msgc_stats {
  uint64_t collections;            /* completed collections */
  uint64_t skipped;                /* collections given up because roots might be missing */
  uint64_t reclaimed_bytes;        /* total over all collections */
  uint64_t live_bytes;             /* reachable at the last collection */
  uint64_t unreachable_bytes;      /* unreachable at the last collection, but not reclaimed */
  uint64_t heap_bytes;             /* in blocks that hold objects now */
  uint64_t peak_heap_bytes;        /* the most that heap_bytes has been */
  uint64_t max_pause_us;           /* the longest time for which the program was stopped */
  uint64_t total_pause_us;         /* the sum of those times */
  uint64_t concurrent_collections; /* collections that marked beside the program */
  uint64_t concurrent_fallbacks;   /* those that were meant to, but stopped the world */
  uint64_t hides_pointers;         /* 1 once the program has used a block found unreachable */
  uint64_t protected_sites;        /* the allocation sites that this has protected */
  uint64_t kept_bytes;             /* unreachable, but kept for want of evidence of a leak */
};

/* Call as msgc_get_stats(&stats, sizeof stats). Fills the fields that both sides know, zeroes the
 * rest, and returns the number of bytes filled. */
MSGC_API size_t msgc_get_stats(struct msgc_stats* stats, size_t size);

#ifdef __cplusplus
}
#endif

#endif /* MSGC_H */
