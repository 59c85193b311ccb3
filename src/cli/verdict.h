// What `msgc check` concludes from a run.
#pragma once

#include "cli/files.h"
#include "cli/names/symbolizer.h"
#include "cli/running/recording.h"

namespace msgc::cli {

// Writes the evidence and the verdict, and returns the exit status that goes with it.
int judge(const Recording& recording, Symbolizer& symbolizer, size_t top, Sink& out);

}  // namespace msgc::cli
