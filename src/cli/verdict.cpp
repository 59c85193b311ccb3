#include "cli/verdict.h"

#include <sys/wait.h>

#include <algorithm>

#include "cli/error.h"
#include "cli/formats.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

bool shows_signs(const Record& record) {
  return record.hides_pointers || std::ranges::any_of(record.sites, [](const Site& site) {
           return !site.freed.empty() || !site.written.empty();
         });
}

std::string list_signs(const Findings& findings) {
  std::string text = list_findings(findings.signs) + "msgc: " + describe_process(findings) +
                     " used blocks that no scan could reach";
  return text + (findings.signs.empty() ? "; where they were allocated was not recorded\n" : "\n");
}

std::string note(const std::string& text) { return "msgc: note: " + text + "\n"; }

std::string notes_on(const Recording& recording) {
  std::string text;
  for (const Record& record : recording.records) {
    const std::string process = "process " + std::to_string(record.pid);
    if (record.skipped != 0) {
      text += note(process + " skipped " + counted(record.skipped, "collection") +
                   (record.skip.empty() ? "" : " (" + printable(record.skip) + ")"));
    }
    if (!record.exited) text += note(process + " was seen only up to its last recorded collection");
  }
  for (const std::string& missing : recording.notes) text += note(missing);
  const int status = recording.outcome.status;
  if (WIFSIGNALED(status)) {
    text += note("the program was killed by signal " + std::to_string(WTERMSIG(status)));
  } else if (status != 0) {
    text += note("the program exited with status " + std::to_string(WEXITSTATUS(status)));
  }
  return text;
}

}  // namespace

Verdict judge(const Recording& recording, Symbolizer& symbolizer) {
  std::string text;
  uint64_t collections = 0;
  Tally allocated, watched;
  for (const Record& record : recording.records) {
    collections += record.collections;
    allocated += record.allocated;
    watched += record.watched;
    if (shows_signs(record)) text += list_signs(Findings(record, symbolizer, {}));
  }
  const bool unsafe = !text.empty();
  text += notes_on(recording) + "msgc: observed " + counted(collections, "collection") + " in " +
          counted(recording.records.size(), "process") + ", which allocated " +
          describe(allocated) + "\nmsgc: watched " + describe(watched) + " found unreachable\n";
  if (unsafe) {
    return {text + "msgc: reclaiming is NOT safe for this program; run it with leaks=keep\n",
            kFoundSigns};
  }
  if (collections == 0) return {text + "msgc: no collection finished, so no verdict\n", kTrouble};
  return {text +
              "msgc: no sign of hidden pointers: no watched block was freed, reallocated or "
              "written to\n"
              "msgc: this covers only the code that this run reached, and reads cannot be seen\n",
          0};
}

}  // namespace msgc::cli
