#include "cli/formats/entries.h"

#include "base/text.h"
#include "cli/formats/phrases.h"
#include "cli/names/demangle.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

// Amounts that are added up by a label, of which the largest few are listed.
class Sums {
 public:
  struct Sum {
    Tally tally;
    size_t stacks = 0;
  };

  void add(const std::string& label, const Tally& tally) {
    Sum& sum = by_label_[label];
    sum.tally += tally;
    ++sum.stacks;
  }

  std::string list(const Findings& findings, const auto& line_for) const {
    constexpr size_t kMostLines = 10;
    std::vector<std::pair<std::string, Sum>> rows(by_label_.begin(), by_label_.end());
    std::ranges::stable_sort(rows, std::greater(),
                             [](auto& row) { return row.second.tally.bytes; });
    const size_t shown = findings.all_stacks ? rows.size() : std::min(rows.size(), kMostLines);
    std::string text;
    for (const auto& [label, sum] : std::span(rows).first(shown))
      text += "  " + line_for(label, sum) + "\n";
    if (shown == rows.size()) return text;
    return text + "  ... and " + std::to_string(rows.size() - shown) + " more; see --all-stacks\n";
  }

 private:
  std::map<std::string, Sum> by_label_;
};

std::span<const SourceFrame> callers_in(const Stack& stack) {
  const SourceFrame blamed = blamed_frame(stack);
  const auto frame = std::ranges::find_if(
      stack, [&](const SourceFrame& one) { return is_same_line(one, blamed); });
  return {frame == stack.end() ? frame : frame + 1, stack.end()};
}

// A line may be in a helper that many places call, so other stacks are told apart by the first of
// its callers that is not that of the stack which is shown.
class OtherStacks {
 public:
  explicit OtherStacks(const Stack& shown) : callers_(callers_in(shown)) {}

  void add(const Stack& stack, const Tally& tally) {
    const auto callers = callers_in(stack);
    const auto other = std::ranges::mismatch(callers, callers_, is_same_line).in1;
    sums_.add(other == callers.end() ? "the same callers" : origin_of({other, callers.end()}),
              tally);
  }

  // `in_full` gives the exact amount in words.
  std::string list(const Findings& findings, const auto& in_full) const {
    return sums_.list(findings, [&](const std::string& caller, const Sums::Sum& sum) {
      return "also " + readable_size(sum.tally.bytes) + " by " +
             counted(sum.stacks, "other stack") + ", under " + caller + " (" + in_full(sum.tally) +
             ")";
    });
  }

 private:
  std::span<const SourceFrame> callers_;
  Sums sums_;
};

std::string describe_link(const Stack& stack) {
  const std::string type = type_made_at(stack);
  // An object that is no sample may be known only by a call in the standard library.
  if (!type.empty() && blamed_frame(stack).file.starts_with("/usr/include/")) return "the " + type;
  return (type.empty() ? "a block" : "the " + type) + " made in " + origin_of(stack);
}

// A stack or a register is known by no name, so it says less than the first object that it holds.
bool is_nameless(const RecordedHolder& holder) {
  return holder.kind == "stack" || holder.kind == "registers";
}

std::string list_path(const Findings& findings, const StackAccount& account) {
  const RecordedHolder* const holder = findings.holder_of(account);
  if (holder == nullptr || holder->path.empty()) return {};
  std::string text = "  The path to it starts at " + findings.root_in_words(*holder) + ",\n";
  for (const std::vector<Call>& link : holder->path) {
    text += "    which holds " + describe_link(findings.stack_of(link)) + ",\n";
  }
  return text + "    which leads to these blocks.\n";
}

}  // namespace

EntryText describe_sign(const Findings& findings, const Finding& sign) {
  const Stack stack = findings.stack_of(*sign.account);
  return {origin_of(stack), "hid " + describe_roughly(sign.tally),
          "  " + headline(sign) + ", allocated at:\n" + list_frames(stack)};
}

EntryText describe_entry(const Findings& findings, const Entry<LeakGroup>& entry) {
  const Finding& head = *entry.front()->leaks.front();
  const Stack stack = findings.stack_of(*head.account);
  OtherStacks direct(stack), indirect(stack);
  Sums held;
  for (const LeakGroup* group : entry) {
    for (const Finding* leak : group->leaks) {
      if (leak == &head) continue;
      const Stack its_stack = findings.stack_of(*leak->account);
      if (leak == group->leaks.front()) {
        (leak->kind == Finding::Kind::direct ? direct : indirect).add(its_stack, leak->tally);
      } else {
        held.add(origin_of(its_stack), leak->tally);
      }
    }
  }
  const auto as_direct = [](const Tally& tally) {
    return headline({Finding::Kind::direct, tally, nullptr});
  };
  const auto as_indirect = [](const Tally& tally) {
    return headline({Finding::Kind::indirect, tally, nullptr});
  };
  const auto held_line = [&](const std::string& origin, const Sums::Sum& sum) {
    return "and with it " + readable_size(sum.tally.bytes) + " from " + origin + " (" +
           as_indirect(sum.tally) + ")";
  };
  return {origin_of(stack), "leaked " + describe_roughly(total_of(entry)),
          "  " + headline(head) + ", allocated at:\n" + list_frames(stack) +
              direct.list(findings, as_direct) + indirect.list(findings, as_indirect) +
              held.list(findings, held_line)};
}

EntryText describe_entry(const Findings& findings, const Entry<StackAccount>& entry) {
  const StackAccount& head = *entry.front();
  const Stack stack = findings.stack_of(head);
  OtherStacks others(stack);
  for (const StackAccount* account : std::span(entry).subspan(1)) {
    others.add(findings.stack_of(*account), account->reachable);
  }
  const auto as_reachable = [](const Tally& tally) { return describe(tally) + " still reachable"; };
  const std::string owner = owner_of(findings, head);
  return {origin_of(stack), describe_growth(total_of(entry)),
          "  Still reachable: " + describe_roughly(head.reachable) +
              (owner.empty() ? "" : ", held by " + owner) + ", allocated at:\n" +
              list_frames(stack) + list_path(findings, head) + others.list(findings, as_reachable)};
}

std::string owner_of(const Findings& findings, const StackAccount& account) {
  const RecordedHolder* const holder = findings.holder_of(account);
  if (holder == nullptr) return {};
  if (!is_nameless(*holder) || holder->path.empty()) return findings.root_in_words(*holder);
  return describe_link(findings.stack_of(holder->path.front()));
}

std::string type_made_at(const Stack& stack) {
  // Any other function on the way, such as the type's constructor, allocates for some other type.
  const auto only_allocates = [](const SourceFrame& frame) {
    return starts_with_any(frame.plain_name, {"allocate", "__allocate", "__shared_", "shared_ptr"});
  };
  const auto maker = std::ranges::find_if_not(stack, only_allocates);
  if (maker == stack.end() || !starts_with_any(maker->plain_name, {"make_unique<", "make_shared<"}))
    return {};
  std::string_view type = maker->plain_name.substr(maker->plain_name.find('<') + 1);
  size_t end = 0;
  for (int depth = 0; end < type.size(); ++end) {
    if (depth == 0 && (type[end] == ',' || type[end] == '>')) break;
    depth += (type[end] == '<') - (type[end] == '>');
  }
  type = type.substr(0, end);
  return shorten(type.substr(0, type.find_last_not_of(' ') + 1));
}

}  // namespace msgc::cli
