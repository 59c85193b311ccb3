#include "cli/formats/flame_graph.h"

#include <algorithm>

#include "cli/formats/phrases.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

constexpr double kNarrowest = 0.001;  // of the whole; this bounds the size of the page
constexpr size_t kRowHeight = 20;

// A stack on its way down the graph. Only the box that it has come to is ever in memory.
struct Path {
  const StackAccount* account;
  double bytes;
  size_t calls_left;   // of the account's stack
  size_t inlined = 0;  // frames of the current call that lie above

  const Call& call() const { return account->stack[calls_left - 1]; }
};

struct Box {
  std::string label;
  double start = 0;
  double bytes = 0;
  size_t depth = 0;
  std::vector<Path> paths{};
};

// The boxes below `box`, by name.
std::map<std::string, Box> divide(const Findings& findings, const Box& box) {
  std::map<std::string, Box> callees;
  for (Path path : box.paths) {
    if (path.calls_left == 0) continue;
    const Stack& frames = findings.frames_at(path.call());
    Box& callee = callees[label_of(frames.rbegin()[path.inlined])];
    if (++path.inlined == frames.size()) path = {path.account, path.bytes, path.calls_left - 1};
    callee.bytes += path.bytes;
    callee.paths.push_back(path);
  }
  return callees;
}

void paint(const Box& box, double total, Sink& out) {
  const double start = box.start / total, width = box.bytes / total;
  const std::string name = escape_html(box.label);
  out << "<div data-span='" << fixed(start, 7) << " " << fixed(width, 7)
      << "' style='left:" << fixed(100 * start, 3) << "%;width:" << fixed(100 * width, 3)
      << "%;top:" << box.depth * kRowHeight << "px;--hue:" << std::hash<std::string>()(name) % 40
      << "' title='" << name << ": " << readable_size(box.bytes) << ", " << fixed(100 * width, 1)
      << "%'>" << name << "</div>\n";
}

}  // namespace

void draw_flame_graph(const Findings& findings, Measure measure, Sink& out) {
  const bool of_leaks = measure == Measure::leaked;
  std::vector<Box> pending = {{of_leaks ? "all leaks" : "all growth"}};
  for (const auto& [account, bytes] : findings.weights(measure)) {
    pending[0].paths.push_back({account, static_cast<double>(bytes), account->stack.size()});
    pending[0].bytes += static_cast<double>(bytes);
  }
  const double total = std::max(pending[0].bytes, 1.0);
  size_t rows = 0;
  out << "<div class='flames " << (of_leaks ? "warm' id='flames'>\n" : "cool'>\n");
  while (!pending.empty()) {
    const Box box = std::move(pending.back());
    pending.pop_back();
    paint(box, total, out);
    rows = std::max(rows, box.depth + 1);
    double start = box.start;
    for (auto& [label, callee] : divide(findings, box)) {
      if (callee.bytes >= kNarrowest * total) {
        pending.push_back({label, start, callee.bytes, box.depth + 1, std::move(callee.paths)});
      }
      start += callee.bytes;
    }
  }
  out << "<p style='height:" << rows * kRowHeight << "px'></p></div>\n";
}

}  // namespace msgc::cli
