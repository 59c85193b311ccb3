// Finding records among other files.
#pragma once

#include <string>
#include <vector>

#include "cli/records/record.h"

namespace msgc::cli {

// The files that `paths` stand for, each once. A folder stands for the current records in it, and
// must have one.
std::vector<std::string> record_files(const std::vector<std::string>& paths);

// Throws an Error if a record written to `path` would replace a file that is not one.
void require_room_for_record(const std::string& path);

// Sentences on the records that lie beside `files` and were not among them: those of the processes'
// workers, and those of earlier runs.
std::vector<std::string> notes_on_neighbours(const std::vector<std::string>& files);

}  // namespace msgc::cli
