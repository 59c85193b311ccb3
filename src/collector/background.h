// The helper thread of a concurrent cycle.
//
// It protects the heap, and then goes round: it marks until there is no work, finds the pages that
// the program has written meanwhile, protects them again and makes work of the marked objects on
// them. When a round leaves little, it rests and asks for a pause. It never stops the world or runs
// the client's code itself; a thread of the program's does that, in its turn.
#pragma once

#include "collector/marking/marker.h"
#include "heap/sweep.h"
#include "os/helper_thread.h"
#include "os/write_tracker.h"

namespace msgc::collector {

class Background : Pinned {
 public:
  enum class Phase : uint8_t {
    preparing,
    marking,
    wants_pause,
    counting,  // marking is complete, and it is taking the census
    done,
    failed,  // tracking does not work; see failure()
  };

  // The thread may outlast its cycle for a while. Dismiss it before the next, and before any stop.
  bool start(Marker& marker);
  Phase phase() const { return phase_; }
  int thread_id() const { return thread_.id(); }

  // While a thread has the turn, the helper rests and holds no work of its own.
  bool try_take_turn() { return turn_.try_lock(); }
  // `next` is marking or counting.
  void give_turn_back(Phase next);
  // Writes are tracked below this. For the thread that has the turn.
  Address tracked_end() const { return tracked_end_; }

  // Ends the thread: at once if it is marking, or else when it has counted.
  void dismiss();
  void join_fully() { thread_.join_fully(); }

  std::string_view failure() const { return failure_; }
  const heap::Census& census() const { return census_; }

 private:
  void run();
  bool track_growth(os::WriteTracker& tracker);
  size_t find_written_pages(os::WriteTracker& tracker);
  void mark();
  bool mark_in_rounds(os::WriteTracker& tracker);

  os::HelperThread thread_;
  os::Lock turn_;
  os::Futex orders_{0};  // counts the changes that the helper should wake for
  std::atomic<Phase> phase_{Phase::preparing};
  std::atomic<bool> dismissed_{false};
  Marker* marker_ = nullptr;
  Address tracked_end_ = 0;
  std::string_view failure_;
  heap::Census census_;
};

}  // namespace msgc::collector
