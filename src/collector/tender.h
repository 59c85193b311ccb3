// A helper that takes a cycle's next step when no thread of the program comes for it, so that a
// cycle ends even if the program has stopped allocating. The marking helper cannot do that itself,
// because it does not have the program's descriptors.
#pragma once

#include "collector/helper.h"

namespace msgc::collector {

class Tender : Pinned {
 public:
  // These two are for the holder of the collector's lock. It stays while a cycle is under way.
  void call();
  void dismiss() { helper_.dismiss(); }

  // The cycle needs a step now. `is_new` unless it has needed the same one for a while.
  void notify(bool is_new);

 private:
  void run();

  Helper helper_;
  std::atomic<uint64_t> needed_since_{0};
};

}  // namespace msgc::collector
