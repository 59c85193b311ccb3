// Running a program and gathering the leak record of each of its processes.
#pragma once

#include "cli/records/record.h"
#include "cli/running/supervisor.h"

namespace msgc::cli {

struct Recording {
  Outcome outcome;
  std::vector<Record> records;         // by pid, with the program's own last
  std::vector<std::string> faults;     // why records are missing
  std::optional<std::string> unsaved;  // why a copy could not be saved

  bool is_program(const Record& record) const {
    return record.pid == static_cast<uint64_t>(outcome.pid);
  }
  // Whether the same process went on to run another program, which has a record too.
  bool has_successor(const Record& record) const {
    return &record != &records.back() && (&record + 1)->pid == record.pid;
  }
};

// The file that report=PATTERN gives the program, or another of its processes.
std::string name_of_record(std::string_view pattern, uint64_t pid, bool is_program);

// If `copies` is not empty, the records are also saved under that name, as report= would do.
Recording record_run(const Program& program, std::optional<double> wait_seconds,
                     const std::string& copies);

}  // namespace msgc::cli
