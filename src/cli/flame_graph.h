#pragma once

#include "cli/findings.h"

namespace msgc::cli {

// HTML, with the outermost callers at the top and widths in proportion to bytes. The page's script
// zooms it, by each box's data-span: its start, its width and its depth.
std::string draw_flame_graph(const std::vector<Finding>& leaks);

}  // namespace msgc::cli
