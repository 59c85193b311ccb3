#include "cli/formats/phrases.h"

#include <cmath>

#include "cli/clock.h"
#include "cli/names/demangle.h"
#include "cli/pools.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

std::string describe_with(const SourceFrame& frame,
                          std::string_view (*part_of)(std::string_view path)) {
  const std::string function = frame.function.empty() ? "??" : shorten(frame.function);
  if (!frame.file.empty()) {
    return function + " at " + std::string(part_of(frame.file)) +
           (frame.line != 0 ? ":" + std::to_string(frame.line) : "");
  }
  if (frame.module.empty()) return function + " at " + hex(frame.address);
  return function + " in " + std::string(part_of(frame.module)) + "+" + hex(frame.address);
}

std::string age_of(const Record& record) {
  const std::string text = "the record of " + describe(record);
  const std::string run = readable_time(record.elapsed_us) + " of running";
  const uint64_t now_us = microseconds_since_1970();
  if (record.written_us == 0) return text + " was written after " + run;
  return text + " is " + readable_time(now_us - std::min(now_us, record.written_us)) +
         " old, and was written " + (record.seen_to_its_end() ? "at its end, " : "") + "after " +
         run;
}

std::string cause_of(const Findings& findings) {
  const Record& record = findings.record;
  const Growth& growth = record.growth;
  const double most = std::max({growth.reachable, growth.leaked, growth.outside});
  if (record.bypassed || !record.skip.empty()) {
    return "the heap could not be examined, so that division may be out of date";
  }
  if (growth.overhead() > most) return "most of it is free space in the heap";
  if (most != growth.leaked) {
    if (const char* advice = advice_on_pools(findings, most == growth.outside)) return advice;
  }
  if (most == growth.outside) {
    return "most of it is outside the heap, in the program's own mappings: look for mmap without "
           "munmap, or for threads that are never joined";
  }
  if (most == growth.leaked) return "most of it is leaked";
  return "most of it is still reachable, so no collector can reclaim it";
}

}  // namespace

std::string describe(const Tally& tally) {
  return counted(tally.bytes, "byte") + " in " + counted(tally.objects, "block");
}

std::string describe_roughly(const Tally& tally) {
  return readable_size(tally.bytes) + " in " + counted(tally.objects, "block");
}

std::string describe(const SourceFrame& frame) {
  return describe_with(frame, [](std::string_view path) { return path; }) +
         (frame.inlined ? " (inlined)" : "");
}

std::string origin_of(const Stack& stack) {
  return stack.empty() ? "an unknown place" : describe_with(blamed_frame(stack), file_name);
}

std::string label_of(const SourceFrame& frame) {
  if (!frame.function.empty()) return shorten(frame.function);
  return std::string(file_name(frame.module)) + "+" + hex(frame.address);
}

std::string command_of(const Process& process) {
  std::string text;
  for (const std::string& word : process.command)
    text += (text.empty() ? "" : " ") + printable(word);
  return text;
}

std::string describe(const Process& process) {
  return "process " + std::to_string(process.pid) + " (" + command_of(process) + ")";
}

std::string describe(const Record& record) {
  return describe(static_cast<const Process&>(record)) +
         (record.others.empty() ? "" : " and " + counted(record.others.size(), "other process"));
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
    case Finding::Kind::coded:
      return "Reached only by " + printable(finding.account->coding) + " pointers: " + amount;
  }
  return {};
}

std::string list_frames(const Stack& stack) {
  std::string text;
  for (size_t depth = 0; depth < stack.size(); ++depth) {
    text += "    #" + std::to_string(depth) + " " + describe(stack[depth]) + "\n";
  }
  return text.empty() ? "    (no stack)\n" : text;
}

std::string describe_growth(const StackAccount& account) {
  constexpr double kMinute = 60;
  return "grew by " + readable_size(account.grown) +
         (account.rate > 0 ? ", lately " + readable_size(account.rate * kMinute) + " a minute"
                           : ", but not lately");
}

std::vector<std::string> growth_verdict(const Findings& findings) {
  const Record& record = findings.record;
  const Growth& growth = record.growth;
  std::vector<std::string> lines = {age_of(record)};
  if (growth.span_us == 0) return lines;
  lines.push_back("resident memory " + std::string(growth.resident < 0 ? "shrank" : "grew") +
                  " by " + readable_size(std::abs(growth.resident)) + " in " +
                  readable_time(growth.span_us) + (record.has_base ? " since the base: " : ": ") +
                  readable_size(growth.leaked) + " leaked, " + readable_size(growth.reachable) +
                  " reachable, " + readable_size(growth.outside) + " outside the heap");
  if (growth.is_notable()) lines.push_back(cause_of(findings));
  if (record.reclaimed_bytes != 0) {
    lines.push_back("a further " + readable_size(record.reclaimed_bytes) +
                    " leaked, and was reclaimed");
  }
  return lines;
}

}  // namespace msgc::cli
