// Parts of the text form.
#pragma once

#include "cli/files.h"
#include "cli/findings.h"

namespace msgc::cli {

void list_signs(const Findings& findings, Sink& out);

// The same as write_text, but with the verdict on growth only if the process grew much.
void write_leak_list(const Findings& findings, Sink& out);

}  // namespace msgc::cli
