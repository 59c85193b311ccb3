#include "cli/formats/chart.h"

#include <algorithm>
#include <cmath>

#include "cli/strings.h"

namespace msgc::cli {
namespace {

constexpr double kLeft = 62, kRight = 350, kTop = 10, kBottom = 170;

// From 0 to a round number, in at most five round steps.
struct Axis {
  Axis(double most, Quantity measured) : quantity(measured) {
    const double radix = quantity == Quantity::size ? 2 : 10;
    for (double power = 1; step * 5 < most; power *= radix) {
      for (const double factor : {1.0, 2.0, 5.0}) {
        if (step * 5 < most && factor < radix) step = factor * power;
      }
    }
    steps = std::max(1, static_cast<int>(std::ceil(most / step)));
  }

  double place(double value, double from, double to) const {
    return from + (to - from) * value / (step * steps);
  }
  std::string label(double value) const {
    if (value == 0) return "0";
    return quantity == Quantity::size ? readable_size(value) : readable_time(value);
  }

  Quantity quantity;
  double step = 1;
  int steps;
};

std::string point(double x, double y) { return fixed(x, 1) + "," + fixed(y, 1) + " "; }

std::string text_at(double x, double y, const std::string& anchor, const std::string& text) {
  return "<text x='" + fixed(x, 1) + "' y='" + fixed(y, 1) + "' text-anchor='" + anchor + "'>" +
         text + "</text>";
}

std::string draw_axes(const Axis& across, const Axis& up) {
  std::string svg;
  for (int tick = 0; tick <= up.steps; ++tick) {
    const double y = up.place(tick * up.step, kBottom, kTop);
    svg += "<path class='grid' d='M" + point(kLeft, y) + point(kRight, y) + "'/>" +
           text_at(kLeft - 6, y + 4, "end", up.label(tick * up.step));
  }
  for (int tick = 0; tick <= across.steps; ++tick) {
    svg += text_at(across.place(tick * across.step, kLeft, kRight), kBottom + 17, "middle",
                   across.label(tick * across.step));
  }
  return svg;
}

}  // namespace

std::string draw_chart(const std::string& title, Quantity quantity,
                       const std::vector<Series>& series) {
  uint64_t latest = 0, highest = 0;
  for (const Series& one : series) {
    for (const auto& [time_us, value] : one.points) {
      latest = std::max(latest, time_us);
      highest = std::max(highest, value);
    }
  }
  const Axis across(latest, Quantity::time), up(highest, quantity);

  std::string legend, svg = draw_axes(across, up);
  for (size_t index = 0; index < series.size(); ++index) {
    std::string path;
    for (const auto& [time_us, value] : series[index].points) {
      const double x = across.place(time_us, kLeft, kRight);
      const std::string top = point(x, up.place(value, kBottom, kTop));
      if (quantity == Quantity::time) {
        path += "M" + point(x, kBottom) + top;
      } else {
        path += path.empty() ? "M" + top + top : top;  // a lone moment shows as a dot
      }
    }
    const std::string style = "series" + std::to_string(index);
    svg += "<path class='line " + style + "' d='" + path + "'/>";
    legend += "<span class='key " + style + "'>" + series[index].label + "</span>";
  }
  return "<figure><figcaption><b>" + title + "</b>" + legend +
         "</figcaption><svg viewBox='0 0 380 195' role='img' aria-label='" + title + "'>" + svg +
         "</svg></figure>\n";
}

std::string draw_sparkline(const std::vector<Snapshot>& snapshots,
                           const std::vector<uint64_t>& values) {
  if (values.empty()) return {};
  const double latest = std::max<double>(snapshots.back().time_us, 1);
  const double highest = std::max<double>(std::ranges::max(values), 1);
  std::string path;
  for (size_t index = 0; index < values.size(); ++index) {
    path +=
        point(1 + 78 * (snapshots[index].time_us / latest), 17 - 16 * (values[index] / highest));
  }
  return "<svg class='spark' viewBox='0 0 80 18'><path class='line series0' d='M" + path +
         "'/></svg>";
}

}  // namespace msgc::cli
