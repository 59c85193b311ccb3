#include "cli/verdict.h"

#include <sys/wait.h>

#include <set>

#include "cli/error.h"
#include "cli/formats/format_text.h"
#include "cli/formats/phrases.h"
#include "cli/running/coverage.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

// What the accounts of one module have hidden.
struct Hider {
  Tally hidden;
  size_t accounts = 0;
};

struct Evidence {
  std::map<std::string, Hider> hiders;  // by the name that keep= takes
  std::set<std::string> kept_modules;
  bool has_unplaced_sign = false;
  bool was_interrupted = false;  // while objects were being watched
  uint64_t collections = 0;
  Tally allocated;
  Tally watched;
};

// libfoo.so for /lib/libfoo.so.1.2, so that the option outlasts an upgrade.
std::string pattern_for(const std::string& path) {
  const std::string_view name = file_name(path);
  const size_t suffix = name.find(".so.");
  return printable(name.substr(0, suffix == name.npos ? suffix : suffix + 3));
}

void gather_signs(const Findings& findings, Evidence& evidence, Sink& out) {
  const Record& record = findings.record;
  std::map<const StackAccount*, Tally> by_account;
  for (const Finding& sign : findings.signs) {
    // One object may give several kinds of sign.
    if (sign.tally.bytes >= by_account[sign.account].bytes) by_account[sign.account] = sign.tally;
  }
  for (const auto& [account, hidden] : by_account) {
    if (account->module.empty()) {
      evidence.has_unplaced_sign = true;
      continue;
    }
    Hider& hider = evidence.hiders[pattern_for(account->module)];
    hider.hidden += hidden;
    ++hider.accounts;
  }
  if (by_account.empty() && !record.hides_pointers) return;
  evidence.has_unplaced_sign |= by_account.empty();
  list_signs(findings, out);
  out << "msgc: " << describe(record) << " used blocks that no scan could reach"
      << (by_account.empty() ? "; where they were allocated was not recorded\n" : "\n");
}

// Returns the option that keeps the objects of every hider; empty if there is none.
std::string list_hiders(const Evidence& evidence, Sink& out) {
  std::string option;
  for (const auto& [module, hider] : evidence.hiders) {
    out << "msgc: " << module << " hides pointers to " << describe_roughly(hider.hidden) << " from "
        << counted(hider.accounts, "site") << "\n";
    option += option.empty() ? "keep=" : ",keep=";
    for (const char letter : module) option += letter == ',' ? "\\," : std::string(1, letter);
  }
  return evidence.has_unplaced_sign ? "leaks=keep" : option;
}

void note_the_end(int status, Sink& out) {
  if (WIFSIGNALED(status)) {
    out << "msgc: note: the program was killed by signal " << WTERMSIG(status) << "\n";
  } else if (status != 0) {
    out << "msgc: note: the program exited with status " << WEXITSTATUS(status) << "\n";
  }
}

}  // namespace

int judge(const Recording& recording, Symbolizer& symbolizer, size_t top, Sink& out) {
  Evidence evidence;
  for (const Record& record : recording.records) {
    Findings findings(record, symbolizer, {});
    findings.top = top;
    gather_signs(findings, evidence, out);
    for (const std::string& path : record.kept_modules)
      evidence.kept_modules.insert(pattern_for(path));
    evidence.collections += record.collections;
    evidence.allocated += record.allocated;
    evidence.watched += record.watched;
    // A server that exits from its signal handler has seldom freed anything.
    const bool cut_short =
        !record.exited || (recording.outcome.was_asked_to_stop && record.in_handler);
    evidence.was_interrupted |= cut_short && !findings.leaks.empty();
  }
  const std::vector<std::string> gaps = gaps_in(recording);
  for (const std::string& gap : gaps) out << "msgc: not observed: " << gap << "\n";
  for (const std::string& module : evidence.kept_modules) {
    out << "msgc: note: " << module
        << " may hide pointers, but what it allocates is never reclaimed\n";
  }
  note_the_end(recording.outcome.status, out);
  out << "msgc: observed " << counted(evidence.collections, "collection") << " in "
      << counted(recording.records.size(), "process") << ", which allocated "
      << describe(evidence.allocated) << "\nmsgc: watched " << describe(evidence.watched)
      << " found unreachable\n";

  if (const std::string option = list_hiders(evidence, out); !option.empty()) {
    out << "msgc: the default is NOT safe for this program: it keeps hidden blocks only while they "
           "are few, and share no site with a leak\nmsgc: run it with MSGC_OPTIONS="
        << option << "\n";
    return kFoundSigns;
  }
  if (!gaps.empty()) {
    out << "msgc: inconclusive: the run was not wholly observed, so there is no verdict\n";
    return kTrouble;
  }
  if (evidence.was_interrupted) {
    out << "msgc: inconclusive: a signal stopped the program, and blocks found unreachable were "
           "never "
           "cleaned up; they may be leaked, or hidden and only read\nmsgc: check a run that ends "
           "by itself and frees what it holds\n";
    return kTrouble;
  }
  out << "msgc: no sign of hidden pointers: no watched block was freed, reallocated, written to, "
         "or found by a coded pointer\n"
         "msgc: this covers only the code that this run reached\n";
  return 0;
}

}  // namespace msgc::cli
