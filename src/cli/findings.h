// What a record shows once it has names and suppressions: the input of every output format.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "cli/record.h"
#include "cli/suppressions.h"
#include "cli/symbolizer.h"

namespace msgc::cli {

struct Finding {
  enum class Kind { direct, indirect, freed, written };

  Kind kind;
  Tally tally;
  const Site* site;
  std::vector<const Frame*> frames;  // innermost first
};

std::string name_of(Finding::Kind kind);

// Refers to the record and the symbolizer, which must outlast it.
struct Findings {
  Findings(const Record& source, Symbolizer& symbolizer, const Suppressions& suppressions);

  const Record& record;
  std::string command;         // printable
  std::vector<Finding> leaks;  // direct and indirect, largest first
  std::vector<Finding> signs;  // freed and written, largest first
  Tally direct;
  Tally indirect;
  std::map<std::string, Tally> suppressed;  // by pattern
  std::vector<std::string> notes;           // what the reader must know to trust the figures

  Tally leaked() const { return Tally(direct) += indirect; }
};

}  // namespace msgc::cli
