// Lasting advice that the program has given about the pages of its blocks: madvise, locks, guard
// regions and registration with a userfaultfd. Unmapping them, or mapping over them, counts too.
//
// glibc unmaps a large block when it is freed, which ends the advice. We use the pages again, so we
// take the advice back. Some of it would also make the marker fault, or wait for ever. A block
// whose advice cannot be taken back, as under a seal, is never used again.
//
// The caller of everything here holds the collector's lock.
#pragma once

#include "heap/object.h"
#include "roots/visitor.h"

namespace msgc::roots {

struct Advice {
  enum Sort : uint8_t { by_madvise, lock, fault_handler, protection, remapping, seal };
  Sort sort;
  int detail = 0;  // madvise's argument, or the userfaultfd

  // Whether it outlives the call that gives it. Needs no lock.
  bool lasts() const;
  bool installs_guard() const;
  // Whether a block can no longer be marked beside the program, or in a copy of it.
  bool needs_stopped_world() const;
};

// The program is about to give this advice. The blocks that it covers are watched from now on.
void note_advice(Range pages, Advice advice);

bool has_advice(const heap::Object& object);

// Takes back the advice on a block that is being freed, or on all that are about to be reclaimed.
// Where that fails, the first returns false and the second shows the block to `keeper`.
bool end_advice(const heap::Object& object);
void end_advice_if(FunctionRef<bool(const heap::Object&)> is_dead, Visitor& keeper);

// The world is stopped. Between these two calls every block can be read, unless the first fails.
Skip lift_advice();
void restore_advice();

}  // namespace msgc::roots
