// Protecting and joining pages, and asking which ones are in memory.
#pragma once

#include "os/memory/zone.h"

namespace msgc::os {

// Returns the system call's result.
long set_protection(Range pages, int protection);

// Backs the untouched huge page around `owned` with memory now. The mapping stays closed to the
// kernel's own use of huge pages, which would fill again the holes that release_pages makes.
void populate_huge_page(Address owned);

// Makes a huge page of these small ones again, if all of them are in memory.
void rejoin_huge_page(Address page);

// These three return false if the system will not say, perhaps after some visits.

// Visits the runs of private, anonymous `pages` that may hold data. The others are sure to read as
// zero.
bool for_each_data_run(Range pages, FunctionRef<void(Range)> visit);

// Visits those that are in memory. The others may be in swap.
bool for_each_resident_run(Range pages, FunctionRef<void(Range)> visit);

// The same for any mapping, by mincore alone. A page of a file or of shared memory counts even if
// it is not in this process's page tables.
bool for_each_cached_run(Range pages, FunctionRef<void(Range)> visit);

// Whether that may be called, and tells an untouched page from a touched one.
bool can_list_cached_pages();

// Whether a page that is not in memory may be in swap.
bool swap_in_use();

// Joins adjacent ranges before it passes them on.
class RunJoiner : Pinned {
 public:
  explicit RunJoiner(FunctionRef<void(Range)> visit) : visit_(visit) {}
  ~RunJoiner() { flush(); }

  void add(Range range) {
    if (range.begin != run_.end) {
      flush();
      run_.begin = range.begin;
    }
    run_.end = range.end;
  }

 private:
  void flush() {
    if (!run_.empty()) visit_(run_);
  }

  FunctionRef<void(Range)> visit_;
  Range run_;
};

}  // namespace msgc::os
