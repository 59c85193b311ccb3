#include <nlohmann/json.hpp>

#include "cli/formats.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

using Json = nlohmann::ordered_json;

constexpr int kOutputVersion = 1;

Json or_null(const std::string& text) { return text.empty() ? Json() : Json(text); }

Json json_of(const Frame& frame) {
  return {{"function", or_null(frame.function)},
          {"file", or_null(frame.file)},
          {"line", frame.line == 0 ? Json() : Json(frame.line)},
          {"inlined", frame.inlined},
          {"module", or_null(frame.module)},
          {"address", hex(frame.address)}};
}

Json json_of(const std::vector<Finding>& findings) {
  Json list = Json::array();
  for (const Finding& finding : findings) {
    Json frames = Json::array();
    for (const Frame* frame : finding.frames) frames.push_back(json_of(*frame));
    list.push_back({{"kind", name_of(finding.kind)},
                    {"bytes", finding.tally.bytes},
                    {"blocks", finding.tally.blocks},
                    {"frames", std::move(frames)}});
  }
  return list;
}

}  // namespace

std::string format_json(const Findings& findings) {
  const Record& record = findings.record;
  Json command = Json::array(), suppressed = Json::array(), timeline = Json::array();
  for (const std::string& word : record.command) command.push_back(printable(word));
  for (const auto& [pattern, tally] : findings.suppressed) {
    suppressed.push_back({{"pattern", pattern}, {"bytes", tally.bytes}, {"blocks", tally.blocks}});
  }
  for (const Moment& moment : record.timeline) {
    timeline.push_back({{"time_us", moment.time_us},
                        {"heap_bytes", moment.heap_bytes},
                        {"live_bytes", moment.live_bytes},
                        {"reclaimed_bytes", moment.reclaimed_bytes},
                        {"pause_us", moment.pause_us}});
  }
  const Json json = {{"version", kOutputVersion},
                     {"pid", record.pid},
                     {"command", std::move(command)},
                     {"exited", record.exited},
                     {"elapsed_us", record.elapsed_us},
                     {"sample_bytes", record.sample_bytes},
                     {"collections", record.collections},
                     {"skipped", record.skipped},
                     {"reclaimed_bytes", record.reclaimed_bytes},
                     {"peak_heap_bytes", record.peak_heap_bytes},
                     {"max_pause_us", record.max_pause_us},
                     {"hides_pointers", record.hides_pointers},
                     {"leaked_bytes", findings.leaked().bytes},
                     {"leaked_blocks", findings.leaked().blocks},
                     {"leaks", json_of(findings.leaks)},
                     {"used_after_unreachable", json_of(findings.signs)},
                     {"suppressed", std::move(suppressed)},
                     {"notes", findings.notes},
                     {"timeline", std::move(timeline)}};
  return json.dump() + "\n";
}

}  // namespace msgc::cli
