#include "cli/formats/format_text.h"

#include "cli/formats/entries.h"
#include "cli/formats/formats.h"
#include "cli/formats/phrases.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

constexpr size_t kUsualGrowing = 10;

void tell_of_rest(size_t count, std::string_view noun, Sink& out) {
  if (count != 0) out << "... and " << counted(count, noun) << "; see --top\n\n";
}

void write_entry(const EntryText& text, Sink& out) {
  out << text.origin << ": " << text.summary << "\n" << text.details << "\n";
}

void list_growth(const Findings& findings, Sink& out) {
  for (const std::string& line : growth_verdict(findings)) out << "msgc: " << line << "\n";
  out << "\n";
  const auto entries = findings.growth_by_line();
  const auto shown = findings.shown(entries, kUsualGrowing);
  for (const auto& entry : shown) write_entry(describe_entry(findings, entry), out);
  tell_of_rest(entries.size() - shown.size(), "slower site", out);
}

void list_leaks(const Findings& findings, Sink& out) {
  const auto entries = findings.leaks_by_line();
  const auto shown = findings.shown(entries);
  for (const auto& entry : shown) write_entry(describe_entry(findings, entry), out);
  tell_of_rest(entries.size() - shown.size(), "smaller leak", out);
}

void write_totals(const Findings& findings, Sink& out) {
  const Record& record = findings.record;
  out << "msgc: " << describe(record);
  if (!findings.leaks.empty()) {
    out << " leaked " << describe(findings.leaked()) << " (" << findings.direct.bytes << " direct, "
        << findings.indirect.bytes << " indirect)\n";
  } else {
    const bool checked = record.collections != 0 && record.skip.empty() && !record.bypassed;
    out << (checked ? ": no leaks found\n" : " was not checked\n");
  }
  for (const auto& [pattern, tally] : findings.suppressed) {
    out << "msgc: suppressed " << describe(tally) << " by leak:" << pattern << "\n";
  }
  for (const auto& [module, tally] : findings.set_apart) {
    out << "msgc: set apart " << describe(tally) << " from " << module
        << ", which may hide its pointers\n";
  }
  if (record.reclaimed_bytes != 0) {
    uint64_t collections = record.collections;
    for (const Process& other : record.others) collections += other.collections;
    out << "msgc: " << counted(collections, "collection") << " in "
        << readable_time(record.elapsed_us) << " reclaimed "
        << readable_size(record.reclaimed_bytes) << "; peak heap "
        << readable_size(record.peak_heap_bytes) << ", longest pause "
        << readable_time(record.max_pause_us) << "\n";
  }
  for (const std::string& note : findings.notes) out << "msgc: note: " << note << "\n";
}

void write_losses(const Findings& findings, Sink& out) {
  list_signs(findings, out);
  list_leaks(findings, out);
  write_totals(findings, out);
}

}  // namespace

void list_signs(const Findings& findings, Sink& out) {
  const auto shown = findings.shown(findings.signs);
  for (const Finding& sign : shown) write_entry(describe_sign(findings, sign), out);
  tell_of_rest(findings.signs.size() - shown.size(), "smaller sign", out);
}

void write_text(const Findings& findings, Sink& out) {
  list_growth(findings, out);
  write_losses(findings, out);
}

void write_leak_list(const Findings& findings, Sink& out) {
  if (findings.record.growth.is_notable()) list_growth(findings, out);
  write_losses(findings, out);
}

}  // namespace msgc::cli
