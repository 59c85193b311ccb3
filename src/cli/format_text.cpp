#include "cli/formats.h"
#include "cli/strings.h"

namespace msgc::cli {

std::string describe(const Tally& tally) {
  return counted(tally.bytes, "byte") + " in " + counted(tally.blocks, "block");
}

std::string describe(const Frame& frame) {
  std::string text = frame.function.empty() ? "??" : frame.function;
  if (!frame.file.empty()) {
    text += " at " + frame.file + (frame.line != 0 ? ":" + std::to_string(frame.line) : "");
  } else {
    text += (frame.module.empty() ? " at " : " in " + frame.module + "+") + hex(frame.address);
  }
  return frame.inlined ? text + " (inlined)" : text;
}

std::string describe_process(const Findings& findings) {
  return "process " + std::to_string(findings.record.pid) + " (" + findings.command + ")";
}

std::string headline(const Finding& finding) {
  const std::string amount = describe(finding.tally);
  switch (finding.kind) {
    case Finding::Kind::direct:
      return "Direct leak of " + amount;
    case Finding::Kind::indirect:
      return "Indirect leak of " + amount;
    case Finding::Kind::freed:
      return "Found unreachable, then freed or reallocated: " + amount;
    case Finding::Kind::written:
      return "Found unreachable, then written to: " + amount;
  }
  return {};
}

std::string list_frames(const Finding& finding) {
  std::string text;
  for (size_t depth = 0; depth < finding.frames.size(); ++depth) {
    text += "    #" + std::to_string(depth) + " " + describe(*finding.frames[depth]) + "\n";
  }
  return text.empty() ? "    (no stack)\n" : text;
}

std::string list_findings(const std::vector<Finding>& findings) {
  std::string text;
  for (const Finding& finding : findings) {
    text += headline(finding) + ", allocated at:\n" + list_frames(finding) + "\n";
  }
  return text;
}

std::string format_text(const Findings& findings) {
  const Record& record = findings.record;
  std::string text = list_findings(findings.signs) + list_findings(findings.leaks);
  text += "msgc: " + describe_process(findings);
  if (!findings.leaks.empty()) {
    text += " leaked " + describe(findings.leaked()) + " (" +
            std::to_string(findings.direct.bytes) + " direct, " +
            std::to_string(findings.indirect.bytes) + " indirect)\n";
  } else {
    text += record.collections == 0 ? " was not checked\n" : ": no leaks found\n";
  }
  for (const auto& [pattern, tally] : findings.suppressed) {
    text += "msgc: suppressed " + describe(tally) + " by leak:" + pattern + "\n";
  }
  if (record.reclaimed_bytes != 0) {
    text += "msgc: " + counted(record.collections, "collection") + " in " +
            readable_time(record.elapsed_us) + " reclaimed " +
            readable_size(record.reclaimed_bytes) + "; peak heap " +
            readable_size(record.peak_heap_bytes) + ", longest pause " +
            readable_time(record.max_pause_us) + "\n";
  }
  for (const std::string& note : findings.notes) text += "msgc: note: " + note + "\n";
  return text;
}

}  // namespace msgc::cli
