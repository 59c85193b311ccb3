// What msgc asks of a CPU: looking at many words at once.
//
// There is a filter for each VectorLevel, and all give the same masks as PlainFilter. The CPU's
// headers name the best one that needs no check at run time `BaselineFilter`.
#pragma once

#include "arch/cpu.h"
#include "arch/plain_filter.h"

namespace msgc::arch {

// Calls body(Filter{}), inlined into code that is compiled for the filter of that level.
template <typename Body>
auto with_filter(VectorLevel level, Body body);

// Bit i says whether values[i] is `wanted`, for at least the first `count` of up to 64. They are
// aligned to 32 bytes, and can be read up to a multiple of that.
MSGC_INLINE uint64_t find_equal(const uint16_t* values, size_t count, uint16_t wanted);

struct SlotRun {
  Address base;
  size_t reach;         // bytes, at most 64 slots' worth and less than 16 KiB
  size_t size;          // of a slot, a multiple of 16
  uint64_t reciprocal;  // 2^32 / size, rounded down
};

// A filter with kCanGather allows gather_slots<kWindowBits>(run, window, pending, found). That
// reads the aligned words of the slots in `pending`, and adds to `found` the slots that they point
// into. It returns those of `pending` that also point elsewhere in `window`, which is aligned and
// has that many address bits.

}  // namespace msgc::arch

#include "arch/x86_64/filters.h"
#include "arch/x86_64/slot_gather.h"
