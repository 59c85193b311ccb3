#include "cli/findings.h"

#include <algorithm>
#include <array>
#include <functional>
#include <set>

#include "base/text.h"
#include "cli/error.h"
#include "cli/names/demangle.h"
#include "cli/records/arithmetic.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

// For each account, the pattern that suppresses its indirect leaks. As in LeakSanitizer,
// suppressing an object suppresses what hangs from it; but not if a leak that is shown may hold
// that too.
std::vector<const std::string*> inherit(const std::vector<StackAccount>& accounts,
                                        const std::vector<const std::string*>& matched) {
  std::vector<const std::string*> inherited = matched;
  for (const bool suppressing : {true, false}) {
    std::vector<size_t> pending;
    for (size_t index = 0; index < accounts.size(); ++index) {
      const bool shown = inherited[index] == nullptr ||
                         (matched[index] == nullptr && !accounts[index].direct.empty());
      if (suppressing ? matched[index] != nullptr : shown) pending.push_back(index);
    }
    while (!pending.empty()) {
      const size_t holder = pending.back();
      pending.pop_back();
      for (const size_t held : accounts[holder].holds) {
        if (matched[held] != nullptr || (inherited[held] != nullptr) == suppressing) continue;
        inherited[held] = suppressing ? inherited[holder] : nullptr;
        pending.push_back(held);
      }
    }
  }
  return inherited;
}

// Each indirect leak goes under the largest leak that holds it. A lost cycle has no direct leak, so
// one of its own objects stands at its head.
std::vector<LeakGroup> fold(const std::vector<Finding>& leaks,
                            const std::vector<StackAccount>& accounts) {
  constexpr size_t kNone = SIZE_MAX;
  std::vector<size_t> indirect_at(accounts.size(), kNone), head_of(leaks.size(), kNone);
  for (size_t index = 0; index < leaks.size(); ++index) {
    if (leaks[index].kind == Finding::Kind::indirect) {
      indirect_at[leaks[index].account - accounts.data()] = index;
    }
  }
  for (const Finding::Kind kind : {Finding::Kind::direct, Finding::Kind::indirect}) {
    for (size_t head = 0; head < leaks.size(); ++head) {
      if (leaks[head].kind != kind || head_of[head] != kNone) continue;
      head_of[head] = head;
      for (std::vector<size_t> pending(1, leaks[head].account - accounts.data());
           !pending.empty();) {
        const size_t account = pending.back(), leak = indirect_at[account];
        pending.pop_back();
        const bool is_own_account = &accounts[account] == leaks[head].account;
        // A leak that was made a head may turn out to hang from a smaller one.
        const bool is_free = leak != kNone && (head_of[leak] == kNone || head_of[leak] == leak);
        if (is_free) head_of[leak] = head;
        if (!is_free && !is_own_account) continue;
        for (const size_t held : accounts[account].holds) {
          if (&accounts[held] != leaks[head].account) pending.push_back(held);
        }
      }
    }
  }
  std::vector<LeakGroup> groups(leaks.size());
  for (size_t index = 0; index < leaks.size(); ++index) {
    size_t head = index;
    while (head_of[head] != head) head = head_of[head];
    head_of[index] = head;
    std::vector<const Finding*>& members = groups[head].leaks;
    members.insert(head == index ? members.begin() : members.end(), &leaks[index]);
    groups[head].total += leaks[index].tally;
  }
  std::erase_if(groups, [](const LeakGroup& group) { return group.leaks.empty(); });
  std::ranges::stable_sort(groups, std::greater(), [](auto& group) { return group.total.bytes; });
  return groups;
}

// Growth of a sample or two may be chance.
double least_growth(const Record& record) {
  return std::max(64.0 * 1024, 2.0 * static_cast<double>(record.sample_bytes));
}

// What still grows comes before what has grown.
std::pair<double, double> speed_of(double rate, double grown, const Record& record) {
  const double least_rate =
      1e6 * least_growth(record) / static_cast<double>(record.growth.span_us | 1);
  return {rate >= least_rate ? rate : 0, grown};
}

std::vector<const StackAccount*> growing_accounts(const Record& record) {
  std::vector<const StackAccount*> accounts;
  for (const StackAccount& account : record.accounts) {
    if (account.grown >= least_growth(record)) accounts.push_back(&account);
  }
  std::ranges::stable_sort(accounts, std::greater(), [&](const StackAccount* account) {
    return speed_of(account->rate, account->grown, record);
  });
  return accounts;
}

void add_notes_on(const Process& process, const std::string& name,
                  std::vector<std::string>& notes) {
  if (process.bypassed)
    notes.push_back(name + " has a malloc of its own, whose blocks are not seen");
  if (!process.skip.empty()) {
    notes.push_back("the last collection was skipped (" + printable(process.skip) + ") in " + name +
                    ", so leaks may be missing");
  }
  if (process.signal != 0) {
    notes.push_back(name + " was killed by signal " + std::to_string(process.signal) +
                    ", and these figures are from that moment");
  } else if (!process.exited) {
    notes.push_back(name + " is still running, was killed or called _exit, " +
                    (process.collections == 0
                         ? "and no collection has looked for leaks"
                         : "so these figures are from its last recorded collection"));
  }
}

std::vector<std::string> notes_on(const Record& record, Symbolizer& symbolizer) {
  std::vector<std::string> notes;
  const auto name = [&](const Process& process) {
    return record.others.empty() ? "the process" : "process " + std::to_string(process.pid);
  };
  add_notes_on(record, name(record), notes);
  for (const Process& other : record.others) add_notes_on(other, name(other), notes);
  if (record.alive_together <= record.others.size()) {
    notes.push_back("the processes did not all live at one time, so the growth is that of the " +
                    counted(record.alive_together, "process") + " that grew most together");
  }
  if (record.sample_bytes != 0) {
    notes.push_back("figures are estimates, from one sample per " +
                    readable_size(record.sample_bytes) + " allocated");
  }
  if (record.hides_pointers) {
    notes.emplace_back("the program hides pointers, so some of these blocks may be in use");
  }
  if (!record.has_stacks) notes.emplace_back("there are no stacks: install libunwind8");
  std::set<size_t> modules;
  for (const StackAccount& account : record.accounts) {
    for (const Call& call : account.stack) modules.insert(call.module);
  }
  for (const size_t module : modules) {
    const std::string& problem = symbolizer.problem_with(record.modules[module]);
    if (!problem.empty()) notes.push_back(problem);
  }
  return notes;
}

bool is_in_runtime(const SourceFrame& frame) {
  // Mangled names tell the namespace even of a template, whose return type would come first.
  return starts_with_any(file_name(frame.module),
                         {"libc.so", "libc-", "ld-linux", "libstdc++", "libc++", "libgcc_s"}) ||
         starts_with_any(frame.symbol, {"_ZSt", "_ZNSt", "_ZNKSt", "_ZNSa", "_ZN9__gnu_cxx", "_Znw",
                                        "_Zna", "__rust_", "__rdl_"}) ||
         starts_with_any(frame.function,
                         {"std::", "alloc::", "core::", "<alloc::", "hashbrown::"}) ||
         starts_with_any(frame.file,
                         {"/usr/include/c++/", "/usr/lib/", "/rustc/", "/usr/src/rust"}) ||
         frame.symbol == "_start";
}

bool is_in_system(const SourceFrame& frame) {
  return starts_with_any(frame.module, {"/usr/lib", "/lib"}) ||
         frame.file.starts_with("/usr/include/");
}

// Largest first. Each key is worked out once.
template <typename Item>
void sort_by(std::vector<Item>& items, const auto& key_of) {
  std::multimap<decltype(key_of(items.front())), Item, std::greater<>> sorted;
  for (Item& item : items) {
    const auto key = key_of(item);
    sorted.emplace(key, std::move(item));
  }
  items.clear();
  for (auto& [key, item] : sorted) items.push_back(std::move(item));
}

// Entries keep the order of their first items.
template <typename Item>
std::vector<Entry<Item>> by_line(const Findings& findings, const Entry<Item>& items,
                                 const auto& account_of) {
  std::map<std::pair<std::string_view, uint64_t>, size_t> places;
  std::vector<Entry<Item>> entries;
  for (const Item* item : items) {
    size_t place = entries.size();
    if (!findings.all_stacks) {
      const SourceFrame frame = blamed_frame(findings.stack_of(account_of(*item)));
      const auto line = frame.line != 0
                            ? std::pair<std::string_view, uint64_t>(frame.file, frame.line)
                            : std::pair(frame.module, frame.address);
      place = places.emplace(line, place).first->second;
    }
    if (place == entries.size()) entries.emplace_back();
    entries[place].push_back(item);
  }
  return entries;
}

}  // namespace

std::string name_of(Finding::Kind kind) {
  constexpr std::array kNames = {"direct", "indirect", "freed", "written", "coded"};
  return kNames[static_cast<size_t>(kind)];
}

SourceFrame blamed_frame(const Stack& stack) {
  const auto rank = [](const SourceFrame& frame) {
    if (is_in_runtime(frame)) return 0;
    if (is_in_system(frame)) return 1;
    return !frame.file.empty() ? 4 : !frame.function.empty() ? 3 : 2;
  };
  return stack.empty() ? SourceFrame() : *std::ranges::max_element(stack, {}, rank);
}

Findings::Findings(const Record& source, Symbolizer& symbolizer, const Suppressions& suppressions)
    : record(source),
      growing(growing_accounts(source)),
      notes(notes_on(source, symbolizer)),
      symbolizer_(symbolizer) {
  Suppressions all = suppressions;
  try {
    all.add_text(record.suppressions, "__lsan_default_suppressions");
  } catch (const Error& error) {
    notes.push_back(printable(error.what()));
  }
  std::vector<const std::string*> matched(record.accounts.size());
  for (size_t index = 0; index < record.accounts.size() && !all.empty(); ++index) {
    const StackAccount& account = record.accounts[index];
    if (account.direct.empty() && account.indirect.empty()) continue;
    Stack stack = stack_of(account);
    stack.insert(stack.begin(), symbolizer.allocator_of(account, record));
    matched[index] = all.match(stack, !account.direct.empty());
  }
  // A module whose objects are kept hides them as a pattern does, with all that hangs from them.
  std::set<const std::string*> kept_modules;
  for (size_t index = 0; index < record.accounts.size(); ++index) {
    const StackAccount& account = record.accounts[index];
    if (account.is_kept) kept_modules.insert(matched[index] = &account.module);
  }
  const std::vector<const std::string*> inherited = inherit(record.accounts, matched);

  for (size_t index = 0; index < record.accounts.size(); ++index) {
    const StackAccount& account = record.accounts[index];
    const auto add = [&](std::vector<Finding>& list, Finding::Kind kind, const Tally& tally,
                         const std::string* pattern = nullptr) {
      if (tally.empty()) return;
      if (kept_modules.contains(pattern)) {
        set_apart[printable(file_name(*pattern))] += tally;
      } else if (pattern != nullptr) {
        suppressed[*pattern] += tally;
      } else {
        list.push_back({kind, tally, &account});
      }
    };
    add(leaks, Finding::Kind::direct, account.direct, matched[index]);
    add(leaks, Finding::Kind::indirect, account.indirect, inherited[index]);
    if (account.is_kept) continue;
    add(signs, Finding::Kind::freed, account.freed);
    add(signs, Finding::Kind::written, account.written);
    add(signs, Finding::Kind::coded, account.coded);
  }
  for (const Finding& leak : leaks) {
    (leak.kind == Finding::Kind::direct ? direct : indirect) += leak.tally;
  }
  for (std::vector<Finding>* list : {&leaks, &signs}) {
    std::ranges::stable_sort(*list, std::greater(), [](auto& one) { return one.tally.bytes; });
  }
  groups = fold(leaks, record.accounts);
}

std::vector<std::pair<const StackAccount*, uint64_t>> Findings::weights(Measure wanted) const {
  std::vector<std::pair<const StackAccount*, uint64_t>> weights;
  for (const StackAccount& account : record.accounts) {
    const uint64_t bytes = wanted == Measure::growth ? account.growth() : account.reachable.bytes;
    weights.emplace_back(&account, wanted == Measure::leaked ? 0 : bytes);
  }
  if (wanted == Measure::leaked) {
    for (const Finding& leak : leaks)
      weights[leak.account - record.accounts.data()].second += leak.tally.bytes;
  }
  std::erase_if(weights, [](const auto& weight) { return weight.second == 0; });
  return weights;
}

std::string Findings::root_in_words(const RecordedHolder& holder) const {
  const std::string thread = "thread " + std::to_string(holder.thread);
  const std::string name = printable(holder.name);
  if (holder.kind == "stack") return "the stack of " + thread;
  if (holder.kind == "registers") return "a register of " + thread;
  if (holder.kind == "kernel") return "the kernel (" + name + ")";
  if (holder.kind == "mapping") return name.empty() ? "an anonymous mapping" : "mapping " + name;
  if (!holder.is_variable()) return name;
  const ModuleImage& module = record.modules[holder.place.module];
  const bool per_thread = holder.kind == "thread_local";
  const std::string variable = symbolizer_.variable_at(module, holder.place.address, per_thread);
  return (per_thread ? "thread-local " : "") +
         (variable.empty() ? "data at " + hex(holder.place.address)
                           : "variable " + shorten(variable)) +
         " in " + printable(file_name(module.path));
}

const RecordedHolder* Findings::holder_of(const StackAccount& account) const {
  std::map<std::string, Entry<RecordedHolder>> by_root;
  for (const RecordedHolder& holder : account.holders)
    by_root[root_in_words(holder)].push_back(&holder);
  if (by_root.empty()) return nullptr;
  const auto& holders =
      std::ranges::max_element(by_root, {}, [](auto& root) { return root.second.size(); })->second;
  std::map<std::vector<std::vector<Call>>, size_t> votes;
  for (const RecordedHolder* holder : holders) ++votes[holder->path];
  return std::ranges::max(holders, {}, [&](auto* holder) { return votes[holder->path]; });
}

std::vector<Entry<LeakGroup>> Findings::leaks_by_line() const {
  Entry<LeakGroup> all;
  for (const LeakGroup& group : groups) all.push_back(&group);
  auto entries = by_line(
      *this, all, [](const LeakGroup& group) -> auto& { return *group.leaks.front()->account; });
  sort_by(entries, [](const Entry<LeakGroup>& entry) { return total_of(entry).bytes; });
  return entries;
}

std::vector<Entry<StackAccount>> Findings::growth_by_line() const {
  auto entries = by_line(*this, growing, std::identity());
  sort_by(entries, [&](const Entry<StackAccount>& entry) {
    const StackAccount total = total_of(entry);
    return speed_of(total.rate, total.grown, record);
  });
  return entries;
}

Tally total_of(const Entry<LeakGroup>& entry) {
  Tally total;
  for (const LeakGroup* group : entry) total += group->total;
  return total;
}

StackAccount total_of(const Entry<StackAccount>& entry) {
  StackAccount total;
  for (const StackAccount* account : entry) add_growth(total, *account);
  return total;
}

}  // namespace msgc::cli
