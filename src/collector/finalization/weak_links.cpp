#include "collector/finalization/weak_links.h"

#include <algorithm>

namespace msgc::collector {

constinit WeakLinks weak_links;

namespace {

bool is_lost(Address target) {
  const heap::Object object = heap::find_object(target);
  return object ? !heap::is_marked(object) : heap::contains(target);
}

void clear(const WeakLink& link) {
  const bool freed = heap::contains(link.word) && !heap::find_object(link.word);
  if (!freed) store_relaxed(*pointer_to<Address>(link.word), 0);
}

void clear_lost(WeakLinks::Table& table) {
  table.erase_if([](Address /*key*/, const WeakLink& link) {
    if (!is_lost(link.target)) return false;
    clear(link);
    return true;
  });
}

void forget_dying(WeakLinks::Table& table, const CycleInfo& cycle) {
  table.erase_if([&](Address /*key*/, const WeakLink& link) {
    const heap::Object holder = heap::find_object(link.word);
    if (!holder) return heap::contains(link.word);
    return will_reclaim(cycle, holder);
  });
}

auto all_tables() {
  return std::array{&weak_links.by_word, &weak_links.by_target, &weak_links.long_by_word};
}

}  // namespace

void mark_weak_targets(Tracer& tracer) {
  for (const WeakLinks::Table* table : all_tables()) {
    table->for_each([&](Address /*key*/, const WeakLink& link) { tracer.mark(link.target); });
  }
  // The next weak reference to the same target shares the word.
  weak_links.by_target.for_each(
      [&](Address /*key*/, const WeakLink& link) { tracer.mark(link.word); });
  tracer.drain();
}

bool has_weak_links() {
  const auto tables = all_tables();
  return std::any_of(tables.begin(), tables.end(),
                     [](const auto* table) { return !table->empty(); });
}

void clear_short_links() {
  clear_lost(weak_links.by_word);
  clear_lost(weak_links.by_target);
}

void clear_long_links(const CycleInfo& cycle) {
  clear_lost(weak_links.long_by_word);
  for (WeakLinks::Table* table : all_tables()) forget_dying(*table, cycle);
}

void clear_link_to(Address object) {
  if (const WeakLink* link = weak_links.by_target.find(object)) {
    clear(*link);
    weak_links.by_target.erase(object);
  }
}

}  // namespace msgc::collector
