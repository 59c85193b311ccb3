// The fixed parts of the HTML page.
#pragma once

#include <string_view>

namespace msgc::cli {

inline constexpr std::string_view kPageHead = R"(<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<style>
:root { color-scheme: light dark; --faint: #8884; --dim: #667; }
@media (prefers-color-scheme: dark) { :root { --dim: #aab; } }
[hidden] { display: none !important; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1200px; margin: 24px auto;
       padding: 0 16px; overflow-wrap: anywhere; }
header { display: flex; flex-wrap: wrap; gap: 8px 24px; justify-content: space-between; }
h1 { font-size: 22px; margin: 0; }
h2 { font-size: 17px; margin: 24px 0 8px; }
p { color: var(--dim); margin: 4px 0; }
p::first-letter { text-transform: uppercase; }
.verdict { color: inherit; }
input { font: inherit; width: 340px; max-width: 100%; padding: 2px 8px; }
dl { display: flex; flex-wrap: wrap; gap: 12px 40px; margin: 16px 0; }
dt { color: var(--dim); font-size: 13px; }
dd { font-size: 22px; margin: 0; }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(280px, 1fr)); gap: 16px; }
figure { margin: 0; }
svg text { font-size: 11px; fill: var(--dim); }
.grid { stroke: var(--faint); }
.line { fill: none; stroke: currentColor; stroke-width: 2; stroke-linecap: round;
        stroke-linejoin: round; }
.spark { width: 80px; height: 18px; margin-right: 8px; vertical-align: middle; }
.series0 { color: #2f7ed8; }
.series1 { color: #d9730d; }
.series2 { color: #2a9d6a; }
.series3 { color: #9467bd; }
.key { font-size: 12px; margin-left: 6px; white-space: nowrap; }
.flames { position: relative; overflow: hidden; margin: 8px 0; }
.warm { --tint: 10; }
.cool { --tint: 175; }
.flames div { position: absolute; height: 19px; overflow: hidden; white-space: nowrap;
              text-overflow: ellipsis; text-indent: 4px; font: 12px/19px monospace; color: #000;
              background: hsl(calc(var(--tint) + var(--hue)) 80% 75%);
              box-shadow: inset -1px 0 Canvas; cursor: pointer; }
.flames div:hover { filter: brightness(.9); }
.flames div.found { background: #e58ff0; }
details { border-top: 1px solid var(--faint); padding: 6px 0; }
summary { cursor: pointer; }
summary span { color: var(--dim); margin-left: 8px; }
pre { font-size: 13px; overflow-x: auto; margin: 6px 0; }
table { border-collapse: collapse; width: 100%; }
th, td { border-top: 1px solid var(--faint); padding: 3px 0 3px 16px; text-align: right;
         white-space: nowrap; }
th { cursor: pointer; font-weight: normal; color: var(--dim); }
tr > :first-child { text-align: left; white-space: normal; padding-left: 0; width: 100%; }
</style>
)";

inline constexpr std::string_view kPageScript = R"(<script>
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const span = box => box.dataset.span.split(' ').map(Number);
for (const graph of all('.flames')) graph.onclick = event => {
  if (!event.target.dataset.span) return;
  const [from, size] = span(event.target);
  for (const box of all('div', graph)) {
    const [start, width] = span(box);
    const left = Math.max(0, (start - from) / size);
    const right = Math.min(1, (start + width - from) / size);
    box.hidden = right - left < 0.001;
    box.style.left = 100 * left + '%';
    box.style.width = 100 * (right - left) + '%';
  }
};
document.querySelector('#search').oninput = event => {
  const wanted = event.target.value.trim().toLowerCase();
  const has = element => element.textContent.toLowerCase().includes(wanted);
  const rows = all('details, tbody tr');
  for (const row of rows) row.hidden = !has(row);
  for (const box of all('.flames div')) box.classList.toggle('found', wanted !== '' && has(box));
  document.querySelector('#nothing').hidden = wanted === '' || rows.some(has);
};
for (const heading of all('th')) heading.onclick = () => {
  const body = document.querySelector('tbody');
  const cell = row => row.cells[heading.cellIndex];
  const order = (one, other) => heading.cellIndex === 0
      ? cell(one).textContent.localeCompare(cell(other).textContent)
      : cell(other).dataset.bytes - cell(one).dataset.bytes;
  body.append(...[...body.rows].sort(order));
};
</script>
)";

}  // namespace msgc::cli
