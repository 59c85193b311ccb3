#include "cli/findings.h"

#include <algorithm>
#include <array>
#include <set>

#include "cli/strings.h"

namespace msgc::cli {
namespace {

using Stack = std::vector<const Frame*>;

Stack stack_of(const Site& site, const Record& record, Symbolizer& symbolizer) {
  Stack stack;
  for (const CallSite& call : site.stack) {
    for (const Frame& frame : symbolizer.frames_at(record.modules[call.module], call.address)) {
      stack.push_back(&frame);
    }
  }
  return stack;
}

const std::string* first_match(const Stack& stack, const Suppressions& suppressions) {
  for (const Frame* frame : stack) {
    if (const std::string* pattern = suppressions.match(*frame)) return pattern;
  }
  return nullptr;
}

// For each site, the pattern that suppresses its indirect leaks. As in LeakSanitizer, suppressing
// a block suppresses what hangs from it; but not if a leak that is shown may hold that too.
std::vector<const std::string*> inherit(const std::vector<Site>& sites,
                                        const std::vector<const std::string*>& matched) {
  std::vector<const std::string*> inherited = matched;
  for (const bool suppressing : {true, false}) {
    std::vector<size_t> pending;
    for (size_t index = 0; index < sites.size(); ++index) {
      const bool shown = inherited[index] == nullptr ||
                         (matched[index] == nullptr && !sites[index].direct.empty());
      if (suppressing ? matched[index] != nullptr : shown) pending.push_back(index);
    }
    while (!pending.empty()) {
      const size_t holder = pending.back();
      pending.pop_back();
      for (const size_t held : sites[holder].holds) {
        if (matched[held] != nullptr || (inherited[held] != nullptr) == suppressing) continue;
        inherited[held] = suppressing ? inherited[holder] : nullptr;
        pending.push_back(held);
      }
    }
  }
  return inherited;
}

std::vector<std::string> notes_on(const Record& record, Symbolizer& symbolizer) {
  std::vector<std::string> notes;
  if (!record.skip.empty()) {
    notes.push_back("the last collection was skipped (" + printable(record.skip) +
                    "), so leaks may be missing");
  }
  if (!record.exited) {
    notes.emplace_back(std::string("the process is still running, was killed or called _exit, ") +
                       (record.collections == 0
                            ? "and no collection has looked for leaks"
                            : "so these figures are from its last recorded collection"));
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
  for (const Site& site : record.sites) {
    for (const CallSite& call : site.stack) modules.insert(call.module);
  }
  for (const size_t module : modules) {
    const std::string& problem = symbolizer.problem_with(record.modules[module]);
    if (!problem.empty()) notes.push_back(problem);
  }
  return notes;
}

}  // namespace

std::string name_of(Finding::Kind kind) {
  return std::array{"direct", "indirect", "freed", "written"}[static_cast<size_t>(kind)];
}

Findings::Findings(const Record& source, Symbolizer& symbolizer, const Suppressions& suppressions)
    : record(source), notes(notes_on(source, symbolizer)) {
  for (const std::string& word : record.command) {
    command += (command.empty() ? "" : " ") + printable(word);
  }
  std::vector<Stack> stacks;
  std::vector<const std::string*> matched;
  for (const Site& site : record.sites) {
    stacks.push_back(stack_of(site, record, symbolizer));
    matched.push_back(first_match(stacks.back(), suppressions));
  }
  const std::vector<const std::string*> inherited = inherit(record.sites, matched);

  for (size_t index = 0; index < record.sites.size(); ++index) {
    const Site& site = record.sites[index];
    const auto add = [&](std::vector<Finding>& list, Finding::Kind kind, const Tally& tally,
                         const std::string* pattern) {
      if (tally.empty()) return;
      if (pattern != nullptr) {
        suppressed[*pattern] += tally;
      } else {
        list.push_back({kind, tally, &site, stacks[index]});
      }
    };
    add(leaks, Finding::Kind::direct, site.direct, matched[index]);
    add(leaks, Finding::Kind::indirect, site.indirect, inherited[index]);
    add(signs, Finding::Kind::freed, site.freed, nullptr);
    add(signs, Finding::Kind::written, site.written, nullptr);
  }
  for (const Finding& leak : leaks) {
    (leak.kind == Finding::Kind::direct ? direct : indirect) += leak.tally;
  }
  const auto size = [](const Finding& finding) { return finding.tally.bytes; };
  std::ranges::stable_sort(leaks, std::greater(), size);
  std::ranges::stable_sort(signs, std::greater(), size);
}

}  // namespace msgc::cli
