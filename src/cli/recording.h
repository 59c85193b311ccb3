// Running a program and gathering the leak record of each of its processes.
#pragma once

#include "cli/record.h"
#include "cli/supervisor.h"

namespace msgc::cli {

struct Recording {
  Outcome outcome;
  std::vector<Record> records;     // by pid, with the program's own last
  std::vector<std::string> notes;  // on what is missing

  bool is_program(const Record& record) const {
    return record.pid == static_cast<uint64_t>(outcome.pid);
  }
};

// If `copies` is not empty, the records are also saved under that name, as report= would do.
Recording record_run(const Program& program, double wait_seconds, const std::string& copies);

}  // namespace msgc::cli
