#include "cli/running/coverage.h"

#include <sys/wait.h>

#include <algorithm>
#include <set>

#include "cli/formats/phrases.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

std::string explain_skip(const std::string& skip) {
  if (skip == "kernel_pointers") {
    return "kernel_pointers: it uses io_uring or the like; see --kernel-pointers";
  }
  return skip == "no_proc" ? "no_proc: /proc is out of its reach, as after chroot"
                           : printable(skip);
}

std::string why_unfinished(const Record& record, const Recording& recording) {
  const Outcome& outcome = recording.outcome;
  if (!recording.is_program(record)) {
    return "it is still running (see --wait), was killed, or could not write its record";
  }
  if (WIFSIGNALED(outcome.status)) {
    return "it was killed by signal " + std::to_string(WTERMSIG(outcome.status));
  }
  return "it could not write its record, or ended behind the library's back";
}

}  // namespace

std::vector<std::string> gaps_in(const Recording& recording) {
  std::vector<std::string> gaps = recording.faults;
  std::set<uint64_t> recorded;
  for (const Record& record : recording.records) recorded.insert(record.pid);
  for (const Record& record : recording.records) {
    const std::string process = describe(record);
    bool replaced = false;
    for (const Launch& launch : record.launches) {
      // A program that gets the library writes over the record of the one that it replaces.
      replaced |= launch.pid == record.pid;
      if (launch.pid != record.pid && recorded.contains(launch.pid)) continue;
      if (launch.pid == record.pid && recording.has_successor(record)) continue;
      gaps.push_back(process + " ran " + printable(launch.path) +
                     ", which left no record: its environment was cleared, it is static or setuid, "
                     "or it could not write one");
    }
    if (record.bypassed) {
      gaps.push_back(process + " has a malloc of its own, which bypasses msgc's");
    } else if (!record.skip.empty() || record.skipped > record.collections) {
      gaps.push_back(process + " skipped " + counted(record.skipped, "collection") +
                     (record.skip.empty() ? "" : " (" + explain_skip(record.skip) + ")"));
    } else if (!record.seen_to_its_end() && !replaced) {
      gaps.push_back(process + " was not seen to its end: " + why_unfinished(record, recording));
    }
  }
  return gaps;
}

}  // namespace msgc::cli
