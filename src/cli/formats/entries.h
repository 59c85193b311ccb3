// The entries that the text and the page list: one for each line of the user's code.
#pragma once

#include <string>

#include "cli/findings.h"

namespace msgc::cli {

struct EntryText {
  std::string origin;   // main at app.c:12
  std::string summary;  // leaked 2 KiB in 2 blocks
  std::string details;  // whole lines: the first of its stacks, and what the others add
};

EntryText describe_sign(const Findings& findings, const Finding& sign);
EntryText describe_entry(const Findings& findings, const Entry<LeakGroup>& entry);
EntryText describe_entry(const Findings& findings, const Entry<StackAccount>& entry);

// The variable or the object that keeps most of the account's objects; empty if it is not known.
std::string owner_of(const Findings& findings, const StackAccount& account);

// The type that make_unique or make_shared has made at this stack; empty if neither has.
std::string type_made_at(const Stack& stack);

}  // namespace msgc::cli
