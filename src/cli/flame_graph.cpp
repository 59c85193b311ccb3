#include "cli/flame_graph.h"

#include <algorithm>

#include "cli/strings.h"

namespace msgc::cli {
namespace {

constexpr double kNarrowest = 0.0002;  // of the whole; this bounds the size of the page
constexpr size_t kRowHeight = 20;

struct Node {
  double bytes = 0;
  std::map<std::string, Node> callees;
};

std::string label_of(const Frame& frame) {
  if (!frame.function.empty()) return frame.function;
  return frame.module.substr(frame.module.rfind('/') + 1) + "+" + hex(frame.address);
}

struct Painter {
  double total;
  std::string boxes{};
  size_t rows = 0;

  void paint(const std::string& label, const Node& node, double start, size_t depth) {
    const double width = node.bytes / total;
    if (width < kNarrowest) return;
    rows = std::max(rows, depth + 1);
    const std::string name = escape_html(label);
    boxes += "<div data-span='" + fixed(start, 7) + " " + fixed(width, 7) + " " +
             std::to_string(depth) + "' style='left:" + fixed(100 * start, 3) +
             "%;width:" + fixed(100 * width, 3) + "%;top:" + std::to_string(depth * kRowHeight) +
             "px;--hue:" + std::to_string(10 + std::hash<std::string>()(label) % 40) + "' title='" +
             name + ": " + readable_size(node.bytes) + ", " + fixed(100 * width, 1) + "%'>" + name +
             "</div>\n";
    for (const auto& [callee_label, callee] : node.callees) {
      paint(callee_label, callee, start, depth + 1);
      start += callee.bytes / total;
    }
  }
};

}  // namespace

std::string draw_flame_graph(const std::vector<Finding>& leaks) {
  Node root;
  for (const Finding& leak : leaks) {
    Node* node = &root;
    node->bytes += leak.tally.bytes;
    for (auto frame = leak.frames.rbegin(); frame != leak.frames.rend(); ++frame) {
      node = &node->callees[label_of(**frame)];
      node->bytes += leak.tally.bytes;
    }
  }
  Painter painter{std::max(root.bytes, 1.0)};
  painter.paint("all leaks", root, 0, 0);
  return "<div id='flames' style='height:" + std::to_string(painter.rows * kRowHeight) + "px'>\n" +
         painter.boxes + "</div>\n";
}

}  // namespace msgc::cli
