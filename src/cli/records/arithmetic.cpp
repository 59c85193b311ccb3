#include "cli/records/arithmetic.h"

#include <algorithm>
#include <map>
#include <span>
#include <tuple>
#include <utility>

namespace msgc::cli {
namespace {

constexpr auto kTallies = {&StackAccount::direct, &StackAccount::indirect, &StackAccount::freed,
                           &StackAccount::written, &StackAccount::coded};
constexpr auto kChanges = {&Growth::resident, &Growth::reachable, &Growth::leaked,
                           &Growth::outside};

double change(uint64_t from, uint64_t to) {
  return static_cast<double>(to) - static_cast<double>(from);
}

uint64_t less(uint64_t number, uint64_t part) { return number - std::min(number, part); }

double per_second(double bytes, uint64_t span_us) {
  return span_us == 0 ? 0 : 1e6 * bytes / static_cast<double>(span_us);
}

void add(StackAccount& sum, StackAccount& account) {
  for (const auto tally : kTallies) sum.*tally += account.*tally;
  if (sum.coding.empty()) sum.coding = account.coding;
  if (sum.module.empty()) sum.module = account.module;
  sum.is_kept |= account.is_kept;
  sum.holds.insert(sum.holds.end(), account.holds.begin(), account.holds.end());
  sum.holders.insert(sum.holders.end(), account.holders.begin(), account.holders.end());
  add_growth(sum, account);
}

void renumber_modules(StackAccount& account, const auto& new_index) {
  for (Call& call : account.stack) call.module = new_index(call.module);
  for (RecordedHolder& holder : account.holders) {
    if (holder.is_variable()) holder.place.module = new_index(holder.place.module);
    for (std::vector<Call>& stack : holder.path) {
      for (Call& call : stack) call.module = new_index(call.module);
    }
  }
}

// Keeps the first of each set of equal items, in their order, after calling join(first, other) for
// the rest. Returns where each item went.
template <typename Item>
std::vector<size_t> make_distinct(std::vector<Item>& items, const auto& key_of, const auto& join) {
  const auto before = [&](size_t left, size_t right) {
    return key_of(items[left]) < key_of(items[right]);
  };
  std::map<size_t, size_t, decltype(before)> places_of_firsts(before);
  std::vector<size_t> places, firsts;
  for (size_t index = 0; index < items.size(); ++index) {
    const auto [first, is_new] = places_of_firsts.emplace(index, firsts.size());
    places.push_back(first->second);
    if (is_new) {
      firsts.push_back(index);
    } else {
      join(items[first->first], items[index]);
    }
  }
  for (size_t place = 0; place < firsts.size(); ++place) {
    if (firsts[place] != place) items[place] = std::move(items[firsts[place]]);
  }
  items.resize(firsts.size());
  return places;
}

// A record that does not say when it was written is taken to overlap all others.
std::pair<uint64_t, uint64_t> lifetime_of(const Process& process) {
  if (process.written_us == 0) return {0, UINT64_MAX};
  return {less(process.written_us, process.elapsed_us), process.written_us};
}

// The moment at which the processes then alive had most growth between them.
uint64_t worst_moment(const std::vector<Record>& records) {
  std::vector<std::tuple<uint64_t, bool, double>> events;
  for (const Record& record : records) {
    const auto [start, end] = lifetime_of(record);
    const double weight = std::max(record.growth.resident, 1.0);
    events.emplace_back(start, false, weight);
    events.emplace_back(end, true, -weight);
  }
  std::ranges::sort(events);
  uint64_t worst = 0;
  double sum = 0, most = 0;
  for (const auto& [time, is_end, weight] : events) {
    sum += weight;
    if (sum > most) most = sum, worst = time;
  }
  return worst;
}

// Memory goes back when a process ends, so the growth of one adds only to that of its
// contemporaries. Returns how many records keep theirs.
size_t drop_growth_of_other_times(std::vector<Record>& records) {
  const uint64_t moment = worst_moment(records);
  size_t kept = records.size();
  for (Record& record : records) {
    if (const auto [start, end] = lifetime_of(record); start <= moment && moment <= end) continue;
    --kept;
    record.growth = {};
    for (StackAccount& account : record.accounts) {
      account.grown = account.rate = 0;
      account.reachable = {};
    }
  }
  return kept;
}

}  // namespace

void add_growth(StackAccount& sum, const StackAccount& account) {
  sum.reachable += account.reachable;
  sum.history.resize(std::max(sum.history.size(), account.history.size()));
  for (size_t index = 0; index < account.history.size(); ++index) {
    sum.history[index] += account.history[index];
  }
  sum.grown += account.grown;
  sum.rate += account.rate;
}

void measure_growth(Record& record) {
  const std::vector<Snapshot>& snapshots = record.snapshots;
  if (snapshots.size() < 2) return;
  // A program that frees everything as it exits has grown all the same.
  size_t last = snapshots.size() - 1;
  if (record.exited && snapshots[last].reachable < snapshots[last - 1].reachable / 2) --last;
  const Snapshot &from = snapshots.front(), &to = snapshots[last];
  record.growth = {less(to.time_us, from.time_us), change(from.resident, to.resident),
                   change(from.reachable, to.reachable), change(from.unreachable, to.unreachable),
                   change(from.outside, to.outside)};
  // The rate is that of the latter half, so that what was built at the start does not count.
  size_t middle = 0;
  while (middle + 1 < last && snapshots[middle + 1].time_us <= to.time_us / 2) ++middle;
  for (StackAccount& account : record.accounts) {
    if (account.history.empty()) continue;
    account.grown = change(account.history.front(), account.history[last]);
    account.rate = per_second(change(account.history[middle], account.history[last]),
                              less(to.time_us, snapshots[middle].time_us));
  }
}

void join_duplicates(Record& record) {
  const std::vector<size_t> modules = make_distinct(
      record.modules, [](const ModuleImage& module) -> auto& { return module; },
      [](auto&, auto&) {});
  for (StackAccount& account : record.accounts)
    renumber_modules(account, [&](size_t old) { return modules[old]; });
  const std::vector<size_t> accounts = make_distinct(
      record.accounts, [](const StackAccount& account) -> auto& { return account.stack; }, add);
  for (StackAccount& account : record.accounts) {
    for (size_t& held : account.holds) held = accounts[held];
  }
}

Record merge(std::vector<Record> records) {
  const size_t alive_together = drop_growth_of_other_times(records);
  Record sum = std::move(records.front());
  sum.alive_together = alive_together;
  for (Record& record : std::span(records).subspan(1)) {
    sum.others.push_back(record);
    if (sum.python_malloc.empty()) sum.python_malloc = record.python_malloc;
    sum.has_stacks &= record.has_stacks;
    sum.hides_pointers |= record.hides_pointers;
    sum.sample_bytes = std::max(sum.sample_bytes, record.sample_bytes);
    sum.reclaimed_bytes += record.reclaimed_bytes;
    sum.peak_heap_bytes = std::max(sum.peak_heap_bytes, record.peak_heap_bytes);
    sum.max_pause_us = std::max(sum.max_pause_us, record.max_pause_us);
    if (sum.suppressions.find(record.suppressions) == std::string::npos) {
      sum.suppressions += "\n" + record.suppressions;
    }
    sum.growth.span_us = std::max(sum.growth.span_us, record.growth.span_us);
    for (const auto part : kChanges) sum.growth.*part += record.growth.*part;

    const size_t modules_before = sum.modules.size(), accounts_before = sum.accounts.size();
    sum.modules.insert(sum.modules.end(), record.modules.begin(), record.modules.end());
    for (StackAccount& account : std::exchange(record.accounts, {})) {
      renumber_modules(account, [&](size_t old) { return modules_before + old; });
      for (size_t& held : account.holds) held += accounts_before;
      account.history.clear();  // its moments are not those of the first process
      sum.accounts.push_back(std::move(account));
    }
  }
  if (!sum.others.empty()) join_duplicates(sum);
  return sum;
}

void subtract(Record& record, const Record& base) {
  // Where two runs of one program are compared, the later may be the shorter.
  const bool same_run = record.pid == base.pid && record.started == base.started;
  const uint64_t span_us = less(record.elapsed_us, same_run ? base.elapsed_us : 0);
  record.has_base = true;
  record.reclaimed_bytes = less(record.reclaimed_bytes, base.reclaimed_bytes);
  record.growth.span_us = record.snapshots.empty() || base.snapshots.empty() ? 0 : span_us;
  for (const auto part : kChanges) record.growth.*part -= base.growth.*part;

  std::map<ModuleImage, size_t> modules;
  for (const ModuleImage& module : record.modules) modules.emplace(module, modules.size());
  std::map<std::vector<Call>, const StackAccount*> earlier;
  for (const StackAccount& account : base.accounts) {
    std::vector<Call> stack = account.stack;
    for (Call& call : stack) {
      call.module = modules.emplace(base.modules[call.module], modules.size()).first->second;
    }
    earlier.emplace(std::move(stack), &account);
  }
  for (StackAccount& account : record.accounts) {
    if (const auto found = earlier.find(account.stack); found != earlier.end()) {
      for (const auto part : {&StackAccount::direct, &StackAccount::indirect}) {
        const Tally now = account.*part, then = found->second->*part;
        account.*part = {less(now.bytes, then.bytes), less(now.objects, then.objects)};
      }
      account.grown -= found->second->grown;
    }
    account.rate = per_second(account.grown, span_us);
  }
}

}  // namespace msgc::cli
