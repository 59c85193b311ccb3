#include "cli/running/recording.h"

#include <algorithm>
#include <tuple>

#include "cli/error.h"
#include "cli/files.h"
#include "cli/records/folders.h"
#include "cli/records/reader.h"
#include "cli/running/environment.h"
#include "cli/strings.h"

namespace msgc::cli {
std::string name_of_record(std::string_view pattern, uint64_t pid, bool is_program) {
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

namespace {

void save_copy(const std::string& from, const std::string& to, Recording& recording) {
  try {
    require_room_for_record(to);
    Output copy(to, -1);
    (copy << read_file(from, SIZE_MAX)).flush();
  } catch (const Error& error) {
    recording.unsaved = error.what();
  }
}

bool has_detached(const std::filesystem::path& folder, int pid) {
  try {
    return load_record(folder / (std::to_string(pid) + ".record")).detached;
  } catch (const Error&) {
    return false;  // the fault is told of when the records are gathered
  }
}

}  // namespace

Recording record_run(const Program& program, std::optional<double> wait_seconds,
                     const std::string& copies) {
  const DropFolder folder;
  set_option("report", (folder.path() / "%p.record").native());
  Recording recording;
  recording.outcome =
      supervise(program, wait_seconds, [&](int pid) { return has_detached(folder.path(), pid); });

  for (const auto& entry : std::filesystem::directory_iterator(folder.path())) {
    if (entry.path().extension() == ".tmp") continue;
    try {
      const Record& record = recording.records.emplace_back(load_record(entry.path()));
      if (copies.empty() || entry.path().extension() != ".record") continue;
      save_copy(entry.path(), name_of_record(copies, record.pid, recording.is_program(record)),
                recording);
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
