// Finding the untouched parts of private mappings from /proc/thread-self/smaps alone: for gVisor,
// whose mincore calls every page resident, and for a process that may neither call mincore nor open
// its page map. It also spares reading a long page map entry by entry.
//
// smaps gives only totals for each mapping. So a large mapping that is partly in use is split for a
// moment, by advice on every other piece, and the pieces are looked at in turn.
#pragma once

#include "base/base.h"

namespace msgc::os {

// The world is stopped, and stays so until forget_survey. Mappings of `split_from` bytes or more
// are looked into. Returns false if much that is untouched could not be told from the rest.
bool survey_pages(size_t split_from);
void forget_survey();

// Visits all of `pages` but what the survey found untouched. Returns false if there is no survey.
bool for_each_surveyed_run(Range pages, FunctionRef<void(Range)> visit);

// The program uses MADV_DONTFORK, which the survey must not undo. Not every system shows where.
void forbid_splitting_mappings();

}  // namespace msgc::os
