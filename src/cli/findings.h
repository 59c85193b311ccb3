// What a record shows once it has names and suppressions: the input of every output format.
#pragma once

#include <algorithm>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "cli/measure.h"
#include "cli/names/symbolizer.h"
#include "cli/records/record.h"
#include "cli/suppressions.h"

namespace msgc::cli {

struct Finding {
  enum class Kind { direct, indirect, freed, written, coded };

  Kind kind;
  Tally tally;
  const StackAccount* account;
};

std::string name_of(Finding::Kind kind);

// A leak, and the indirect leaks that hang from it.
struct LeakGroup {
  std::vector<const Finding*> leaks;  // the one that holds the others, then those by size
  Tally total;
};

// What one line of the user's code is blamed for: leaks, or growing accounts, in their order.
template <typename Item>
using Entry = std::vector<const Item*>;

Tally total_of(const Entry<LeakGroup>& entry);
// Only what is reachable, and its growth.
StackAccount total_of(const Entry<StackAccount>& entry);

// Names are looked up when they are wanted, as those of a large record would not fit in memory.
// This refers to the record and the symbolizer, which must outlast it.
class Findings {
 public:
  Findings(const Record& source, Symbolizer& symbolizer, const Suppressions& suppressions);
  Findings(const Findings&) = delete;

  Stack stack_of(const StackAccount& account) const { return stack_of(account.stack); }
  Stack stack_of(const std::vector<Call>& calls) const {
    return symbolizer_.stack_of(calls, record);
  }
  const Stack& frames_at(const Call& call) const {
    return symbolizer_.frames_at(record.modules[call.module], call.address);
  }
  std::string root_in_words(const RecordedHolder& holder) const;
  // What holds most of the account's objects; null if nothing is known.
  const RecordedHolder* holder_of(const StackAccount& account) const;
  std::vector<Entry<LeakGroup>> leaks_by_line() const;
  std::vector<Entry<StackAccount>> growth_by_line() const;
  Tally leaked() const { return Tally(direct) += indirect; }
  // The accounts that have any such bytes, and how many.
  std::vector<std::pair<const StackAccount*, uint64_t>> weights(Measure wanted) const;

  // As much of a list as is to be shown.
  template <typename Item>
  std::span<const Item> shown(const std::vector<Item>& list, size_t usual = SIZE_MAX) const {
    return std::span(list).first(std::min(list.size(), top != 0 ? top : usual));
  }

  const Record& record;
  size_t top = 0;                            // --top; 0 if it was not given
  bool all_stacks = false;                   // --all-stacks
  std::optional<Measure> measure;            // --measure
  std::vector<Finding> leaks;                // direct and indirect, largest first
  std::vector<LeakGroup> groups;             // the same leaks, largest group first
  std::vector<Finding> signs;                // freed, written and coded, largest first
  std::vector<const StackAccount*> growing;  // fastest first
  Tally direct;
  Tally indirect;
  std::map<std::string, Tally> suppressed;  // by pattern
  std::map<std::string, Tally> set_apart;   // by the module whose objects are kept
  std::vector<std::string> notes;           // what the reader must know to trust the figures

 private:
  Symbolizer& symbolizer_;
};

// The frame that the user can act on: the first that is in neither the system's libraries nor its
// headers, and that has source, or else a name. Failing that, the first outside the runtime.
SourceFrame blamed_frame(const Stack& stack);

}  // namespace msgc::cli
