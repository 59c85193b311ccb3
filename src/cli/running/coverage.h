// Whether a run was really observed. Finding nothing means little if it was not.
#pragma once

#include "cli/running/recording.h"

namespace msgc::cli {

// A sentence for each process that was not observed, or not to its end.
std::vector<std::string> gaps_in(const Recording& recording);

}  // namespace msgc::cli
