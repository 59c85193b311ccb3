#include <algorithm>

#include "cli/chart.h"
#include "cli/flame_graph.h"
#include "cli/formats.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

constexpr size_t kMostListed = 500;

constexpr std::string_view kHead = R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<style>
:root { color-scheme: light dark; --faint: #8884; --dim: #667; }
@media (prefers-color-scheme: dark) { :root { --dim: #aab; } }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1200px; margin: 24px auto;
       padding: 0 16px; overflow-wrap: anywhere; }
h1 { font-size: 22px; margin: 0; }
h2 { font-size: 17px; margin: 28px 0 8px; }
p { color: var(--dim); margin: 4px 0; }
dl { display: flex; flex-wrap: wrap; gap: 12px 40px; margin: 20px 0; }
dt { color: var(--dim); font-size: 13px; }
dd { font-size: 22px; margin: 0; }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(300px, 1fr)); gap: 16px; }
figure { margin: 0; }
svg text { font-size: 11px; fill: var(--dim); }
.grid { stroke: var(--faint); }
.line { fill: none; stroke: currentColor; stroke-width: 2; stroke-linecap: round;
        stroke-linejoin: round; }
.series0 { color: #2f7ed8; }
.series1 { color: #d9730d; }
.key { font-size: 13px; margin-left: 12px; }
#flames { position: relative; overflow: hidden; }
#flames div { position: absolute; height: 19px; overflow: hidden; white-space: nowrap;
              text-overflow: ellipsis; text-indent: 4px; font: 12px/19px monospace; color: #000;
              background: hsl(var(--hue) 90% 72%); box-shadow: inset -1px 0 Canvas;
              cursor: pointer; }
#flames div:hover { filter: brightness(.9); }
details { border-top: 1px solid var(--faint); padding: 6px 0; }
summary { cursor: pointer; }
summary code { color: var(--dim); margin-left: 8px; }
pre { font-size: 13px; overflow-x: auto; margin: 6px 0; }
</style>
)";

constexpr std::string_view kZoomScript = R"(<script>
const boxes = [...document.querySelectorAll('#flames div')];
const span = box => box.dataset.span.split(' ').map(Number);
for (const chosen of boxes) chosen.onclick = () => {
  const [from, size] = span(chosen);
  for (const box of boxes) {
    const [start, width] = span(box);
    const left = Math.max(0, (start - from) / size);
    const right = Math.min(1, (start + width - from) / size);
    box.hidden = right - left < 0.001;
    box.style.left = 100 * left + '%';
    box.style.width = 100 * (right - left) + '%';
  }
};
</script>
)";

std::string figure(const std::string& label, const std::string& value) {
  return "<div><dt>" + label + "</dt><dd>" + value + "</dd></div>";
}

std::string summary(const Findings& findings) {
  const Record& record = findings.record;
  std::string html = "<h1>" + escape_html(findings.command) + "</h1>\n<p>msgc report on process " +
                     std::to_string(record.pid) + ", after " + readable_time(record.elapsed_us) +
                     ".</p>\n";
  for (const std::string& note : findings.notes)
    html += "<p>Note: " + escape_html(note) + ".</p>\n";
  for (const auto& [pattern, tally] : findings.suppressed) {
    html += "<p>Suppressed " + describe(tally) + " by leak:" + escape_html(pattern) + "</p>\n";
  }
  return html + "<dl>" + figure("Leaked", readable_size(findings.leaked().bytes)) +
         figure("Reclaimed", readable_size(record.reclaimed_bytes)) +
         figure("Peak heap", readable_size(record.peak_heap_bytes)) +
         figure("Collections", std::to_string(record.collections)) +
         figure("Skipped", std::to_string(record.skipped)) +
         figure("Longest pause", readable_time(record.max_pause_us)) + "</dl>\n";
}

std::string charts(const std::vector<Moment>& timeline) {
  if (timeline.empty()) return "<p>There has been no collection yet.</p>\n";
  return "<div class='charts'>" +
         draw_chart("Heap size", timeline, Quantity::size,
                    {{"in use", &Moment::heap_bytes}, {"reachable", &Moment::live_bytes}}) +
         draw_chart("Reclaimed", timeline, Quantity::size,
                    {{"total so far", &Moment::reclaimed_bytes}}) +
         draw_chart("Pauses", timeline, Quantity::time, {{"longest", &Moment::pause_us}}) +
         "</div>\n";
}

std::string stacks(const std::string& title, const std::vector<Finding>& findings) {
  if (findings.empty()) return {};
  std::string html = "<h2>" + title + "</h2>\n";
  for (size_t index = 0; index < std::min(findings.size(), kMostListed); ++index) {
    const Finding& finding = findings[index];
    html += index == 0 ? "<details open><summary>" : "<details><summary>";
    html += headline(finding);
    if (!finding.frames.empty()) {
      html += " <code>" + escape_html(describe(*finding.frames.front())) + "</code>";
    }
    html += "</summary><pre>" + escape_html(list_frames(finding)) + "</pre></details>\n";
  }
  if (findings.size() > kMostListed) {
    html += "<p>The text and JSON formats list " +
            counted(findings.size() - kMostListed, "smaller one") + " too.</p>\n";
  }
  return html;
}

}  // namespace

std::string format_html(const Findings& findings) {
  std::string html(kHead);
  html += "<title>msgc: " + escape_html(findings.command) + "</title></head><body>\n" +
          summary(findings) + charts(findings.record.timeline) +
          stacks("Signs of hidden pointers", findings.signs) +
          "<h2>Where the leaks come from</h2>\n";
  if (findings.leaks.empty()) {
    html += "<p>No leaks were found.</p>\n";
  } else {
    html +=
        "<p>Callers are above what they call. Click a box to zoom in, and the top one to zoom "
        "out.</p>\n" +
        draw_flame_graph(findings.leaks) + stacks("Leaks, largest first", findings.leaks);
    html += kZoomScript;
  }
  return html + "</body></html>\n";
}

}  // namespace msgc::cli
