// Bars on a logarithmic scale that start at 1×, so a win and a loss of one size look alike.
#include <algorithm>
#include <array>
#include <sstream>

#include "driver/output.h"

namespace bench {
namespace {

constexpr int kWidth = 880;
constexpr int kMargin = 16;
constexpr int kTop = 78;
constexpr int kRowHeight = 18;
constexpr int kPixelsPerDoubling = 54;
constexpr double kLeast = 0.125;
constexpr double kMost = 4;

struct Panel {
  const char* metric;
  const char* title;
  int origin;  // where 1× is
};
constexpr std::array kPanels{Panel{kTime, "time", 390}, Panel{kPeak, "peak memory", 720}};

double x_of(const Panel& panel, double ratio) {
  return panel.origin + kPixelsPerDoubling * std::log2(std::clamp(ratio, kLeast, kMost));
}

std::string text(double x, int y, const std::string& content, const char* attributes = "") {
  std::ostringstream svg;
  svg << "<text x='" << std::lround(x) << "' y='" << y << "' " << attributes << ">";
  for (const char c : content) {
    if (c == '<' || c == '&') {
      svg << "&#" << static_cast<int>(c) << ";";
    } else {
      svg << c;
    }
  }
  svg << "</text>\n";
  return svg.str();
}

std::string box(double x, int y, double width, int height, const char* colour) {
  std::ostringstream svg;
  svg << "<rect x='" << std::lround(x) << "' y='" << y << "' width='" << std::lround(width)
      << "' height='" << height << "' fill='" << colour << "'/>\n";
  return svg.str();
}

// The figure goes on the side of the axis that the bar leaves empty.
std::string bar(const Panel& panel, int baseline, double ratio) {
  if (std::isnan(ratio)) return text(panel.origin + 6, baseline, "failed");
  const double end = std::round(x_of(panel, ratio));
  const std::string figure = rounded(ratio) + "×";
  if (ratio <= 1) {
    return box(end, baseline - 10, panel.origin - end, 12, "#2b6cb0") +
           text(panel.origin + 6, baseline, figure);
  }
  return box(panel.origin, baseline - 10, end - panel.origin, 12, "#dd6b20") +
         text(panel.origin - 6, baseline, figure, "text-anchor='end'");
}

std::string axes(const Panel& panel, int bottom) {
  std::string svg = text(panel.origin, kTop - 26, panel.title, "text-anchor='middle' class='bold'");
  for (const auto& [ratio, label] :
       {std::pair{0.125, "1/8"}, {0.25, "1/4"}, {0.5, "1/2"}, {1.0, "1"}, {2.0, "2"}, {4.0, "4"}}) {
    const double x = x_of(panel, ratio);
    svg += text(x, kTop - 8, label, "text-anchor='middle'");
    svg += box(x, kTop, 1, bottom - kTop, ratio == 1 ? "#718096" : "#e2e8f0");
  }
  return svg;
}

bool is_charted(const Benchmark& benchmark) {
  const auto has_table = [&](const Panel& panel) {
    return std::any_of(benchmark.tables.begin(), benchmark.tables.end(),
                       [&](const Table& table) { return table.metric == panel.metric; });
  };
  return !benchmark.peers.empty() && std::all_of(kPanels.begin(), kPanels.end(), has_table);
}

}  // namespace

std::string chart(const std::vector<Results>& all) {
  std::string rows;
  int y = kTop;
  for (const Results& results : all) {
    const Benchmark& benchmark = results.benchmark;
    if (!is_charted(benchmark)) continue;
    const Contender& peer = benchmark.peers.front();
    y += kRowHeight + 6;
    rows += box(0, y - 15, kWidth, kRowHeight + 2, "#edf2f7");
    rows += text(kMargin, y, benchmark.title + ", against " + peer.name, "class='bold'");
    y += 2;
    for (const Workload& workload : benchmark.workloads) {
      y += kRowHeight;
      rows += text(2 * kMargin, y, workload.name);
      for (const Panel& panel : kPanels) {
        rows += bar(panel, y,
                    results.median(workload, benchmark.subjects.front(), panel.metric) /
                        results.median(workload, peer, panel.metric));
      }
    }
  }

  const int height = y + kMargin;
  std::ostringstream svg;
  svg << "<svg xmlns='http://www.w3.org/2000/svg' width='" << kWidth << "' height='" << height
      << "' viewBox='0 0 " << kWidth << " " << height << "'>\n"
      << "<style>text{font:12px sans-serif;fill:#1a202c}.bold{font-weight:bold}</style>\n"
      << box(0, 0, kWidth, height, "white")
      << text(kMargin, 24, "msgc as a ratio to its peer: bars to the left are wins",
              "class='bold' style='font-size:15px'");
  for (const Panel& panel : kPanels) svg << axes(panel, y + 6);
  svg << rows << "</svg>\n";
  return svg.str();
}

}  // namespace bench
