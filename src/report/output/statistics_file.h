// The options stats= and log=. docs/statistics.md describes their formats.
#pragma once

#include "collector/collector.h"

namespace msgc::report {

// Each face calls this from start_client, before anything else calls at_process_end.
void start_statistics(collector::Collector& collector);

// The process is about to drop privileges, change its root or enter a sandbox.
void keep_statistics_files_open();

bool statistics_go_to_standard_error();
// The process has begun to exit, and the program's exit handlers have yet to run.
void keep_standard_error_for_statistics();

}  // namespace msgc::report
