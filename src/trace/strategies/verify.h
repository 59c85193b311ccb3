// Checking a concurrent cycle: marking again from nothing, with the world stopped, must find no
// object that the cycle missed.
#pragma once

#include "trace/marking.h"

namespace msgc::trace {

class Verifier : Pinned {
 public:
  explicit Verifier(Marking& marking) : marking_(marking) {}

  // Before the cycle's first mark.
  void begin();
  // Once its marking is complete. Aborts if an object was missed, and else leaves the new marks.
  void check(FunctionRef<Skip()> scan_roots);

 private:
  void mark_from_dangling_words();

  Marking& marking_;
  GreyQueue dangling_;
};

}  // namespace msgc::trace
