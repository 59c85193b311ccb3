#include <array>
#include <set>
#include <tuple>

#include "cli/formats/chart.h"
#include "cli/formats/entries.h"
#include "cli/formats/flame_graph.h"
#include "cli/formats/formats.h"
#include "cli/formats/page_assets.h"
#include "cli/formats/phrases.h"
#include "cli/names/demangle.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

constexpr size_t kMostListed = 500;
constexpr size_t kMostGrowing = 50;

std::string figure(const std::string& label, const std::string& value) {
  return "<div><dt>" + label + "</dt><dd>" + value + "</dd></div>";
}

void write_summary(const Findings& findings, Sink& out) {
  const Record& record = findings.record;
  out << "<header><h1>" << escape_html(command_of(record))
      << "</h1><input id='search' type='search' aria-label='Search' "
         "placeholder='Search functions, files and variables'></header>\n";
  std::vector<std::string> verdict = growth_verdict(findings);
  verdict.front().insert(0, "as this page is made, ");
  for (const std::string& line : verdict) {
    out << "<p class='verdict'>" << escape_html(line) << ".</p>\n";
  }
  for (const std::string& note : findings.notes)
    out << "<p>Note: " << escape_html(note) << ".</p>\n";
  for (const auto& [pattern, tally] : findings.suppressed) {
    out << "<p>Suppressed " << describe(tally) << " by leak:" << escape_html(pattern) << "</p>\n";
  }
  for (const auto& [module, tally] : findings.set_apart) {
    out << "<p>Set apart " << describe(tally) << " from " << escape_html(module) << "</p>\n";
  }
  out << "<dl>" << figure("Leaked", readable_size(findings.leaked().bytes))
      << figure("Reclaimed", readable_size(record.reclaimed_bytes))
      << figure("Peak heap", readable_size(record.peak_heap_bytes))
      << figure("Collections", std::to_string(record.collections))
      << figure("Skipped", std::to_string(record.skipped))
      << figure("Longest pause", readable_time(record.max_pause_us)) << "</dl>\n";
}

template <typename Point>
Series series(const char* label, const std::vector<Point>& points, uint64_t Point::*value) {
  Series result{label, {}};
  for (const Point& point : points) result.points.push_back({point.time_us, point.*value});
  return result;
}

void write_charts(const Record& record, Sink& out) {
  const auto& [timeline, snapshots] = std::tie(record.timeline, record.snapshots);
  if (!record.others.empty()) out << "<p>The charts are of process " << record.pid << ".</p>\n";
  out << "<div class='charts'>";
  if (snapshots.size() > 1) {
    out << draw_chart("Memory", Quantity::size,
                      {series("reachable", snapshots, &Snapshot::reachable),
                       series("leaked", snapshots, &Snapshot::unreachable),
                       series("outside", snapshots, &Snapshot::outside),
                       series("resident", snapshots, &Snapshot::resident)});
  }
  if (!timeline.empty()) {
    out << draw_chart("Heap size", Quantity::size,
                      {series("reachable", timeline, &Moment::live_bytes),
                       series("in use", timeline, &Moment::heap_bytes)});
    if (timeline.back().reclaimed_bytes != 0) {
      out << draw_chart("Reclaimed", Quantity::size,
                        {series("total so far", timeline, &Moment::reclaimed_bytes)});
    }
    out << draw_chart("Pauses", Quantity::time, {series("longest", timeline, &Moment::pause_us)});
  }
  out << "</div>\n" << (timeline.empty() ? "<p>There has been no collection yet.</p>\n" : "");
}

// `picture` is HTML.
void write_entry(const EntryText& text, const std::string& picture, Sink& out) {
  out << "<details><summary>" << picture << "<code>" << escape_html(text.origin) << "</code> <span>"
      << escape_html(text.summary) << "</span></summary><pre>" << escape_html(text.details)
      << "</pre></details>\n";
}

void tell_of_rest(size_t count, Sink& out) {
  if (count != 0) out << "<p>There are " << count << " more; see --top.</p>\n";
}

void write_growth(const Findings& findings, Sink& out) {
  if (findings.growing.empty()) return;
  out << "<h2>What grows, and stays reachable</h2>\n";
  const auto entries = findings.growth_by_line();
  const auto shown = findings.shown(entries, kMostGrowing);
  for (const auto& entry : shown) {
    EntryText text = describe_entry(findings, entry);
    const std::string owner = owner_of(findings, *entry.front());
    if (!owner.empty()) text.summary += "; held by " + owner;
    write_entry(text, draw_sparkline(findings.record.snapshots, total_of(entry).history), out);
  }
  tell_of_rest(entries.size() - shown.size(), out);
  draw_flame_graph(findings, Measure::growth, out);
}

void write_signs(const Findings& findings, Sink& out) {
  if (findings.signs.empty()) return;
  out << "<h2>Signs of hidden pointers</h2>\n";
  const auto shown = findings.shown(findings.signs, kMostListed);
  for (const Finding& sign : shown) write_entry(describe_sign(findings, sign), "", out);
  tell_of_rest(findings.signs.size() - shown.size(), out);
}

void write_leaks(const Findings& findings, Sink& out) {
  out << "<h2>Where the leaks come from</h2>\n";
  if (findings.leaks.empty()) {
    out << "<p>No leaks were found.</p>\n";
    return;
  }
  out << "<p>Callers are above what they call. Click a box to zoom in, and the top one to zoom "
         "out.</p>\n";
  draw_flame_graph(findings, Measure::leaked, out);
  const auto entries = findings.leaks_by_line();
  const auto shown = findings.shown(entries, kMostListed);
  for (const auto& entry : shown) write_entry(describe_entry(findings, entry), "", out);
  tell_of_rest(entries.size() - shown.size(), out);
}

// A function's own bytes are those that it is blamed for. Frames without a name count as their
// module.
void write_function_table(const Findings& findings, Sink& out) {
  using Sums = std::array<double, 4>;  // leaked and grown, each as its own and with callees
  const auto name_of = [](const SourceFrame& frame) {
    return frame.function.empty() ? file_name(frame.module) : frame.function;
  };
  std::map<std::string_view, Sums> by_function;
  for (const Measure measure : {Measure::leaked, Measure::growth}) {
    const size_t own = measure == Measure::leaked ? 0 : 2;
    for (const auto& [account, bytes] : findings.weights(measure)) {
      const Stack stack = findings.stack_of(*account);
      std::set<std::string_view> names;
      for (const SourceFrame& frame : stack) names.insert(name_of(frame));
      for (const std::string_view name : names) by_function[name][own + 1] += bytes;
      if (!stack.empty()) by_function[name_of(blamed_frame(stack))][own] += bytes;
    }
  }
  if (by_function.empty()) return;
  std::vector<std::pair<std::string_view, Sums>> rows(by_function.begin(), by_function.end());
  std::ranges::stable_sort(rows, std::greater(), [](const auto& row) {
    return std::pair(row.second[0] + row.second[2], row.second[1] + row.second[3]);
  });
  out << "<h2>By function</h2>\n<table><thead><tr><th>Function<th>Leaked here<th>With callees"
         "<th>Grown here<th>With callees</thead><tbody>\n";
  const auto shown = findings.shown(rows, kMostListed);
  for (const auto& [name, sums] : shown) {
    out << "<tr><td><code>" << escape_html(shorten(name)) << "</code>";
    for (const double bytes : sums) {
      out << "<td data-bytes='" << fixed(bytes, 0) << "'>"
          << (bytes != 0 ? readable_size(bytes) : "");
    }
    out << "\n";
  }
  out << "</tbody></table>\n";
  tell_of_rest(rows.size() - shown.size(), out);
}

}  // namespace

void write_html(const Findings& findings, Sink& out) {
  out << kPageHead << "<title>msgc: " << escape_html(command_of(findings.record))
      << "</title></head><body>\n";
  write_summary(findings, out);
  write_charts(findings.record, out);
  out << "<p id='nothing' hidden>Nothing matches the search.</p>\n";
  write_signs(findings, out);
  write_growth(findings, out);
  write_leaks(findings, out);
  write_function_table(findings, out);
  out << kPageScript << "</body></html>\n";
}

}  // namespace msgc::cli
