// The forms in which findings are written.
#pragma once

#include <string>

#include "cli/findings.h"

namespace msgc::cli {

std::string format_text(const Findings& findings);
// One line.
std::string format_json(const Findings& findings);
// jemalloc's heap profile, with the leaks as the memory in use.
std::string format_jeprof(const Findings& findings);
// A page that needs no other file.
std::string format_html(const Findings& findings);

// Parts of the text form.
std::string describe(const Tally& tally);                // 48 bytes in 2 blocks
std::string describe(const Frame& frame);                // main at app.c:12
std::string describe_process(const Findings& findings);  // process 12 (./app)
std::string headline(const Finding& finding);
std::string list_frames(const Finding& finding);
std::string list_findings(const std::vector<Finding>& findings);

}  // namespace msgc::cli
