// Every key of MSGC_OPTIONS. docs/options.md has a row for each.

#include "os/options/option_values.h"
#include "os/options/options.h"

namespace msgc::os {
namespace {

constexpr std::string_view kFileName = "a file name";
constexpr std::string_view kSize = "a size such as 4096, 64K or 1.5G";
constexpr bool kNeedsReport = true;

template <typename Value>
bool assign(Value& field, std::optional<Value> value) {
  field = value.value_or(field);
  return value.has_value();
}

template <size_t Options::*kField>
bool set_size(std::string_view value, Options& options) {
  return assign(options.*kField, parse_size(value));
}

template <bool Options::*kField>
bool set_switch(std::string_view value, Options& options) {
  return assign(options.*kField, parse_switch(value));
}

std::optional<bool> parse_either(std::string_view value, std::string_view off,
                                 std::string_view on) {
  if (!spells(value, off) && !spells(value, on)) return {};
  return spells(value, on);
}

bool set_growth(std::string_view value, Options& options) {
  if (value.ends_with('%')) value.remove_suffix(1);
  return assign(options.growth, parse_count(value, 1, 10000));
}

bool set_markers(std::string_view value, Options& options) {
  return assign(options.markers, spells(value, "auto") ? 0 : parse_count(value, 0, 64));
}

bool set_concurrent(std::string_view value, Options& options) {
  const bool snapshot = spells(value, "snapshot");
  const std::optional<bool> on = snapshot ? true : parse_switch(value);
  if (!on && !spells(value, "auto")) return false;
  options.concurrent = !on   ? Concurrency::automatic
                       : *on ? Concurrency::always
                             : Concurrency::never;
  options.snapshots_only = snapshot;
  return true;
}

bool set_max_pause(std::string_view value, Options& options) {
  return assign(options.max_pause, parse_duration(value));
}

bool set_leaks(std::string_view value, Options& options) {
  const bool eager = spells(value, "eager");
  if (!assign(options.keep_leaks, eager ? false : parse_either(value, "reclaim", "keep")))
    return false;
  options.eager = eager;
  return true;
}

bool add_kept(std::string_view value, Options& options) {
  if (value.empty() || options.kept_count == options.kept.size()) return false;
  options.kept[options.kept_count++] = value;
  return true;
}

bool set_kernel_pointers(std::string_view value, Options& options) {
  return assign(options.ignore_kernel_pointers, parse_either(value, "stop", "ignore"));
}

bool set_report_every(std::string_view value, Options& options) {
  return assign(options.report_every, parse_duration(value));
}

constexpr auto kTable = std::to_array<OptionSpec>({
    {"stats", "FILE", "Append one JSON line of statistics per process at exit", kFileName, nullptr,
     &Options::stats},
    {"log", "FILE", "Append a line per collection to FILE, or to stderr", kFileName, nullptr,
     &Options::log},
    {"stress", "SIZE", "Collect after every SIZE bytes, and overwrite what is reclaimed", kSize,
     set_size<&Options::stress>},
    {"max_heap", "SIZE", "Never let the heap grow beyond SIZE", kSize,
     set_size<&Options::max_heap>},
    {"growth", "PERCENT", "Let the heap grow by this share of its live data between collections",
     "a percentage from 1 to 10000", set_growth},
    {"markers", "N", "Mark on N threads, not on one per usable CPU",
     "a number from 1 to 64, or auto", set_markers},
    {"concurrent", "0|1|auto|snapshot", "Mark beside the running program", "0, 1, auto or snapshot",
     set_concurrent},
    {"max_pause", "TIME", "Mark beside the program whenever a stop would be longer",
     "a time such as 10ms or 1.5s", set_max_pause},
    {"verify", "0|1", "Check each marking against a plain one with the world stopped", "0 or 1",
     set_switch<&Options::verify>},
    {"leaks", "reclaim|eager|keep",
     "Reclaim where there is evidence of a leak; wherever blocks are unreachable; or nowhere",
     "reclaim, eager or keep", set_leaks},
    {"keep", "PATTERN", "Never reclaim what modules with PATTERN in their file's name allocate",
     "part of a module's file name, at most 64 times", add_kept},
    {"known_hiders", "0|1",
     "Never reclaim what the libraries that are known to hide pointers allocate", "0 or 1",
     set_switch<&Options::known_hiders>},
    {"kernel_pointers", "stop|ignore",
     "Whether to stop reclaiming when the kernel may hold pointers that cannot be listed",
     "stop or ignore", set_kernel_pointers},
    {"report", "FILE", "Keep a record of the leaks in FILE, for msgc report; %p is the pid",
     kFileName, nullptr, &Options::report},
    {"sample", "SIZE", "Record one stack per SIZE bytes on average; 0 records every block", kSize,
     set_size<&Options::sample>, nullptr, kNeedsReport},
    {"report_every", "TIME", "Refresh the record this often; 10s by default, and 0 for never",
     "a time such as 500ms, 10s or 5m", set_report_every, nullptr, kNeedsReport},
    {"report_all", "0|1", "Also record the programs that are started, and an end by a signal",
     "0 or 1", set_switch<&Options::report_all>, nullptr, kNeedsReport},
    {"check", "0|1", "With report, collect often and watch unreachable blocks for writes", "0 or 1",
     set_switch<&Options::check>, nullptr, kNeedsReport},
});

}  // namespace

std::span<const OptionSpec> option_table() { return kTable; }

}  // namespace msgc::os
