// Giving free memory back to the system gradually.
//
// About once a second, memory that has gone unused is released. The slow paths of allocation see to
// that in a small heap. A large one gets a helper thread for as long as there is something to
// release, because a program that has freed much may never take a slow path again.
#pragma once

#include "collector/helper.h"

namespace msgc::collector {

class Janitor : Pinned {
 public:
  // These two are for the holder of the collector's lock, while no cycle is under way.
  void call();
  void dismiss() { helper_.dismiss(); }

  // For slow paths, with no lock held. Cheap.
  void tidy_now_and_then();

 private:
  void run();
  bool tidy();

  Helper helper_;
  std::atomic<uint64_t> next_round_{0};
};

}  // namespace msgc::collector
