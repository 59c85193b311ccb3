#pragma once

#include "cli/files.h"
#include "cli/findings.h"

namespace msgc::cli {

// HTML, with the outermost callers at the top and widths in proportion to bytes. The page's script
// zooms it, by each box's data-span: its start and its width.
void draw_flame_graph(const Findings& findings, Measure measure, Sink& out);

}  // namespace msgc::cli
