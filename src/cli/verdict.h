// What `msgc check` concludes from a run.
#pragma once

#include "cli/recording.h"
#include "cli/symbolizer.h"

namespace msgc::cli {

struct Verdict {
  std::string text;
  int status;
};

Verdict judge(const Recording& recording, Symbolizer& symbolizer);

}  // namespace msgc::cli
