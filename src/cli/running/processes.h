// What /proc says about the processes that are running.
#pragma once

#include <string>
#include <vector>

#include "cli/records/record.h"

namespace msgc::cli {

std::vector<int> children_of(int pid);
// Parents come before their children.
std::vector<int> descendants_of(int pid);

// The folder through which the files of a process in a container can be read. Empty if the process
// has gone, may not be looked into, or sees the same files as the caller.
std::string root_of(int pid);
// The same for the writer of a record, which may know itself by another id.
std::string root_of(const Process& writer);

}  // namespace msgc::cli
