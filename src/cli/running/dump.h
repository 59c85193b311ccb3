// Asking a running process to bring its record up to date.
#pragma once

#include <string>

namespace msgc::cli {

bool keeps_record(int pid);

// Returns once the record is written, with its path if that can be told. Throws an Error otherwise.
std::string request_record(int pid, double wait_seconds);

}  // namespace msgc::cli
