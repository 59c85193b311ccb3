#include "cli/running/recording.h"

#include <algorithm>
#include <tuple>

#include "cli/error.h"
#include "cli/files.h"
#include "cli/records/reader.h"
#include "cli/running/environment.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

std::string name_of_copy(std::string_view pattern, uint64_t pid, bool is_program) {
  std::string name;
  bool has_pid = false;
  for (; !pattern.empty(); pattern.remove_prefix(1)) {
    const bool is_pid = pattern.starts_with("%p");
    has_pid |= is_pid;
    name += is_pid ? std::to_string(pid) : std::string(1, pattern.front());
    if (is_pid || pattern.starts_with("%%")) pattern.remove_prefix(1);
  }
  return has_pid || is_program ? name : name + "." + std::to_string(pid);
}

}  // namespace

Recording record_run(const Program& program, double wait_seconds, const std::string& copies) {
  const DropFolder folder;
  set_option("report", (folder.path() / "%p.record").native());
  Recording recording{supervise(program, wait_seconds), {}, {}};

  for (const auto& entry : std::filesystem::directory_iterator(folder.path())) {
    if (entry.path().extension() == ".tmp") continue;
    try {
      const Record& record = recording.records.emplace_back(load_record(entry.path()));
      if (copies.empty() || entry.path().extension() != ".record") continue;
      Output copy(name_of_copy(copies, record.pid, recording.is_program(record)), -1);
      (copy << read_file(entry.path(), SIZE_MAX)).flush();
    } catch (const Error& error) {
      recording.faults.push_back(printable(error.what()));
    }
  }
  std::ranges::sort(recording.records, {}, [&](const Record& record) {
    return std::tuple(recording.is_program(record), record.pid, record.written_us);
  });
  if (recording.records.empty()) {
    recording.faults.push_back(
        printable(program.name()) +
        " left no record: it did not start, does not use the library, or could not write one");
  }
  if (recording.outcome.left_children) {
    recording.faults.emplace_back("some child processes are still running; see --wait");
  }
  return recording;
}

}  // namespace msgc::cli
