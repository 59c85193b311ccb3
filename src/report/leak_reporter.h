// The options report=, sample= and check=.
#pragma once

namespace msgc::report {

// Each face calls this from start_client, after start_statistics. Without report= it does nothing.
void start_leak_reports();

}  // namespace msgc::report
