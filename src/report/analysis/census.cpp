#include "report/analysis/census.h"

#include <bit>
#include <new>

#include "report/analysis/contents.h"
#include "trace/pointers/candidates.h"

namespace msgc::report {
namespace {

// Each step is one-to-one, so a change to any single word changes the digest.
uint64_t digest_of(const heap::Object& object) {
  uint64_t digest = 0;
  for (const Address word : std::span(pointer_to<Address>(object.begin), object.size / 8)) {
    digest = (std::rotl(digest, 29) ^ word) * 0x9e3779b97f4a7c15;
  }
  return digest;
}

}  // namespace

void Census::take(const collector::CycleInfo& cycle, bool last) {
  if (watches_writes_ && (last || comparing_.allows())) comparing_.spend([&] { find_writes(); });
  const bool sorts = must_sort(cycle, last);
  if (sorts) sorting_.spend([&] { find_indirect_losses(); });

  for (uint32_t index = 0; index < accounts().size(); ++index) {
    accounts()[index].kept = {};
    accounts()[index].reachable = {};
  }
  samples_.filter([&](const heap::Object& object, Sample& sample) {
    if (heap::is_marked(object)) {
      if (!sample.awaits_sorting()) {
        sample.loss = Loss::unsorted;
        sample.may_be_orphan = false;
      }
      credit(object, sample);
      return true;
    }
    if (sorts && sample.awaits_sorting()) sample.loss = Loss::direct;
    if (cycle.reclaims && sample.awaits_sorting()) sample.may_be_orphan = true;
    return charge(object, sample, cycle, last);
  });
}

// Unsorted losses are later shared out like their stack's sorted ones, so each stack needs some.
bool Census::must_sort(const collector::CycleInfo& cycle, bool last) {
  if (samples_.is_exact()) {
    return last || cycle.reclaims || cycle.trigger == policy::Trigger::request || sorting_.allows();
  }
  bool any_unsorted = false, new_stack = false;
  samples_.filter([&](const heap::Object& object, Sample& sample) {
    if (sample.loss != Loss::unsorted || heap::is_marked(object)) return true;
    const Account* account = stack_at(sample.stack_id).account;
    if (account == nullptr || !account->ever_sorted) {
      new_stack = true;
      sample.may_be_orphan = false;  // a doubtful answer is better than none
    }
    any_unsorted |= sample.awaits_sorting();
    return true;
  });
  // The newer a process, the more new stacks it has, so those may overdraw the budget.
  constexpr uint64_t kOverdraft = 20 * os::kMillisecond;
  return any_unsorted && (last || sorting_.allows(new_stack ? kOverdraft : 0));
}

// As in LeakSanitizer, every object of a lost cycle is indirect.
void Census::find_indirect_losses() {
  const trace::PointerShape shape = trace::PointerShape::current();
  heap::for_each_object([&](const heap::Object& holder) {
    if (heap::is_marked(holder)) return;
    for_each_part(holder, [&](Range bytes) {
      trace::for_each_candidate<arch::BaselineFilter, false>(
          bytes, shape, [&](Address word, Address) { note_pointer(holder, word); });
    });
  });
}

void Census::note_pointer(const heap::Object& holder, Address word) {
  const heap::Object held = heap::find_object(word);
  if (!held || held.begin == holder.begin || heap::is_marked(held)) return;
  Sample* const sample = samples_.find(held);
  if (sample == nullptr) return;
  if (!sample->may_be_orphan) sample->loss = Loss::indirect;
  if (const Sample* from = samples_.find(holder)) note_holding(from->stack_id, sample->stack_id);
}

void Census::find_writes() {
  digests_.erase_if([&](Address address, uint64_t digest) {
    const heap::Object object = heap::find_object(address);
    Sample* const sample = object ? samples_.find(object) : nullptr;
    if (sample == nullptr || !sample->was_lost) return true;
    if (digest_of(object) == digest) return false;
    Account& account = *stack_at(sample->stack_id).account;
    has_news_ |= !account.has_signs();
    account.written += samples_.weight(object, *sample);
    sample->written = true;
    return true;
  });
}

void Census::credit(const heap::Object& object, const Sample& sample) {
  constexpr double kLeastWithTrend = 64 * kKiB;
  Account* const account = open_account(sample.stack_id);
  if (account == nullptr) return;
  account->reachable += samples_.weight(object, sample);
  if (account->trend != nullptr || account->reachable.bytes < kLeastWithTrend) return;
  if (void* const memory = allocate_for_ever(sizeof(Trend))) account->trend = new (memory) Trend;
}

bool Census::charge(const heap::Object& object, Sample& sample, const collector::CycleInfo& cycle,
                    bool last) {
  const bool reclaimed = collector::will_reclaim(cycle, object);
  Account* const account = open_account(sample.stack_id);
  if (account == nullptr) return !reclaimed;
  const Tally weight = samples_.weight(object, sample);
  (reclaimed ? account->reclaimed : account->kept)[sample.loss] += weight;
  account->ever_sorted |= sample.loss != Loss::unsorted;
  if (reclaimed) {
    digests_.erase(object.begin);
  } else if (!sample.was_lost && !last) {
    sample.was_lost = true;
    watched_ += weight;
    heap::watch(object);
    if (watches_writes_) digests_.insert(object.begin, digest_of(object));
  }
  return !reclaimed;
}

bool Census::note_free(const heap::Object& object) {
  const StoreGuard guard;
  const Sample* const sample = samples_.find(object);
  if (sample == nullptr) return false;
  bool is_news = false;
  if (sample->was_lost && !sample->written) {
    Account& account = *stack_at(sample->stack_id).account;
    is_news = !account.has_signs();
    account.freed += samples_.weight(object, *sample);
    digests_.erase(object.begin);
  }
  samples_.erase(object);
  return is_news;
}

void Census::start_afresh() {
  samples_.forget_all();
  digests_.release();
  watched_ = {};
  for (uint32_t index = 0; index < accounts().size(); ++index) {
    Account& account = accounts()[index];
    account.reclaimed = account.kept = {};
    account.freed = account.written = account.coded = account.reachable = {};
  }
}

}  // namespace msgc::report
