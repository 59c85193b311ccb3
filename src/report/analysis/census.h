// Charging objects to their stacks, and watching what the program does with the lost ones
// afterwards.
#pragma once

#include "collector/observers.h"
#include "report/samples/samples.h"
#include "report/support/budget.h"

namespace msgc::report {

class Census : Pinned {
 public:
  explicit constexpr Census(Samples& samples) : samples_(samples) {}

  void watch_for_writes() { watches_writes_ = true; }

  // The world is stopped and marking is complete. Nothing is put off if this is the `last`.
  void take(const collector::CycleInfo& cycle, bool last);

  // The program is freeing a watched object. Returns whether that is the first sign from its stack
  // that the program uses lost objects.
  bool note_free(const heap::Object& object);

  // Whether take() has found such a first sign since this was last asked.
  bool take_news() { return std::exchange(has_news_, false); }

  // The objects that were found unreachable in time to be watched.
  Tally watched() const { return watched_; }

  // Forgets every object and every loss.
  void start_afresh();

 private:
  bool must_sort(const collector::CycleInfo& cycle, bool last);
  void find_indirect_losses();
  void note_pointer(const heap::Object& holder, Address word);
  void find_writes();
  void credit(const heap::Object& object, const Sample& sample);
  // Returns whether the object outlasts the cycle.
  bool charge(const heap::Object& object, Sample& sample, const collector::CycleInfo& cycle,
              bool last);

  Samples& samples_;
  bool watches_writes_ = false;
  bool has_news_ = false;
  Tally watched_;
  os::AddressMap<uint64_t> digests_;  // of lost objects' contents
  Budget sorting_{400, 0};
  Budget comparing_{10, os::kMillisecond};
};

}  // namespace msgc::report
