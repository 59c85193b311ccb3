#include "cli/recording.h"

#include <algorithm>

#include "cli/environment.h"
#include "cli/error.h"
#include "cli/files.h"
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
    if (entry.path().extension() != ".record") continue;
    try {
      const Record& record = recording.records.emplace_back(load_record(entry.path()));
      if (copies.empty()) continue;
      Output(name_of_copy(copies, record.pid, recording.is_program(record)), -1)
          .write(read_file(entry.path(), SIZE_MAX));
    } catch (const Error& error) {
      recording.notes.push_back(printable(error.what()));
    }
  }
  std::ranges::sort(recording.records, {}, [&](const Record& record) {
    return std::pair(recording.is_program(record), record.pid);
  });
  if (recording.records.empty()) {
    recording.notes.push_back(printable(program.name()) +
                              " left no record: it did not start, or does not use the library");
  }
  if (recording.outcome.left_children) {
    recording.notes.emplace_back("some child processes are still running; see --wait");
  }
  return recording;
}

}  // namespace msgc::cli
