#pragma once

#include <array>
#include <atomic>

#include "collector/client.h"

namespace msgc::collector {

// Something that keeps records about objects or cycles. Observers are called by rank.
class Observer {
 public:
  enum class Rank : uint8_t { finalization, face, report };

  // The world is stopped: mark what the records keep alive. May be called several times a cycle.
  virtual void scan_roots(Tracer& /*tracer*/) {}
  // Marking is complete, and the world is stopped unless the client reviews the marks beside the
  // program. An observer that marks more must drain.
  virtual void after_marking(Tracer& /*tracer*/, const CycleInfo& /*cycle*/) {}
  // Whether after_marking may mark garbage, which must then not count as live data.
  virtual bool may_keep_garbage() { return false; }
  // Whether the program can get at an unreachable object through its records, as by a weak link.
  virtual bool can_revive() { return false; }
  // The world runs again, and the collector's lock is held. Skipped cycles come here too.
  virtual void after_cycle(const CycleInfo& /*cycle*/) {}

  // The program is freeing an object that was passed to heap::watch. No lock is held. If this
  // watches it again, it stays allocated.
  virtual void on_free(const heap::Object& /*object*/) {}
  // Whether on_free would have to restore the pages of such an object. No lock is held.
  virtual bool has_altered_pages(const heap::Object& /*object*/) { return false; }
  // The program is freeing or reallocating an object found unreachable. No lock is held.
  virtual void on_hidden_pointer(const heap::Object& /*object*/) {}

  // The collector's lock is held.
  virtual void in_forked_child() {}

 protected:
  ~Observer() = default;
};

// None of this needs a lock.
class Observers : Pinned {
 public:
  void add(Observer& observer, Observer::Rank rank);
  void for_each(FunctionRef<void(Observer&)> visit) const;
  // Whether any of them does.
  bool may_keep_garbage() const { return any(&Observer::may_keep_garbage); }
  bool can_revive() const { return any(&Observer::can_revive); }

 private:
  static constexpr size_t kRanks = static_cast<size_t>(Observer::Rank::report) + 1;
  static constexpr size_t kMaxOfRank = 8;

  bool any(bool (Observer::*does)()) const;

  std::array<std::array<std::atomic<Observer*>, kMaxOfRank>, kRanks> ranks_{};
};

// Whether an unmarked object is reclaimed by this cycle. For use once marking is complete.
// A judged cycle also reclaims other objects afterwards, but none that is watched.
bool will_reclaim(const CycleInfo& cycle, const heap::Object& object);

}  // namespace msgc::collector
