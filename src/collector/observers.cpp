#include "collector/observers.h"

#include "heap/lookup.h"
#include "heap/sweep.h"
#include "os/diagnostics.h"

namespace msgc::collector {

void Observers::add(Observer& observer, Observer::Rank rank) {
  for (auto& place : ranks_[static_cast<size_t>(rank)]) {
    Observer* found = nullptr;
    if (place.compare_exchange_strong(found, &observer) || found == &observer) return;
  }
  os::fatal("too many observers");
}

void Observers::for_each(FunctionRef<void(Observer&)> visit) const {
  for (const auto& rank : ranks_) {
    for (size_t index = 0; index < rank.size() && rank[index] != nullptr; ++index)
      visit(*rank[index]);
  }
}

bool Observers::any(bool (Observer::*does)()) const {
  bool found = false;
  for_each([&](Observer& observer) { found |= (observer.*does)(); });
  return found;
}

bool will_reclaim(const CycleInfo& cycle, const heap::Object& object) {
  if (!cycle.reclaims || heap::is_marked(object) ||
      (cycle.two_looks && !heap::was_unreachable(object)))
    return false;
  return !cycle.judged ||
         (heap::doomed_by_verdict(heap::note_word_of(object)) & heap::slot_bit(object.slot)) != 0;
}

}  // namespace msgc::collector
