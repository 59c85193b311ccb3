#include "report/output/statistics_file.h"

#include "collector/statistics.h"
#include "os/clock.h"
#include "os/syscall.h"
#include "report/output/output_file.h"
#include "report/process/process_end.h"

namespace msgc::report {
namespace {

constexpr int kFormatVersion = 1;

constinit collector::Collector* owner = nullptr;
constinit OutputFile statistics_file;
constinit OutputFile log_file;

class Log final : public collector::Observer {
  void after_cycle(const collector::CycleInfo& cycle) override {
    Text line;
    line << "msgc: version=" << kFormatVersion << " pid=" << os::process_id()
         << " cycle=" << cycle.number << " trigger=" << cycle.rules().name
         << " pause_us=" << cycle.pause_ns / os::kMicrosecond;
    if (cycle.skip != Skip::none) {
      line << " skipped=" << name_of(cycle.skip);
    } else {
      line << " concurrent=" << (cycle.concurrent ? 1 : 0) << " root_bytes=" << cycle.root_bytes
           << " live_bytes=" << cycle.reachable_bytes()
           << " unreachable_bytes=" << cycle.unreachable_bytes
           << " reclaimed_bytes=" << cycle.reclaimed_bytes;
    }
    line << " heap_bytes=" << cycle.heap_bytes << " time_us=" << os::microseconds_since_1970();
    log_file.append((line << "\n").view());
  }
};

constinit Log cycle_log;

// Every string in the line is one of our own names, so none needs escaping.
void write_statistics() {
  const collector::Statistics totals = owner->statistics();
  BoundedText<2000> line;
  const auto field = [&](std::string_view name) -> auto& { return line << ",\"" << name << "\":"; };
  line << "{\"version\":" << kFormatVersion;
  field("library") << "\"" MSGC_VERSION_TEXT "\"";
  field("pid") << os::process_id();
  field("collections") << totals.collections;
  field("skipped") << totals.skipped;
  field("skipped_by_reason") << "{";
  std::string_view separator;
  for (size_t reason = 0; reason < totals.skipped_by_reason.size(); ++reason) {
    if (totals.skipped_by_reason[reason] == 0) continue;
    line << std::exchange(separator, ",") << "\"" << name_of(static_cast<Skip>(reason))
         << "\":" << totals.skipped_by_reason[reason];
  }
  line << "}";
  field("reclaimed_bytes") << totals.reclaimed_bytes;
  field("live_bytes") << totals.live_bytes;
  field("unreachable_bytes") << totals.unreachable_bytes;
  field("heap_bytes") << totals.heap_bytes;
  field("peak_heap_bytes") << totals.peak_heap_bytes;
  field("free_bytes") << totals.free_bytes;
  field("mapped_bytes") << totals.mapped_bytes;
  field("max_pause_us") << totals.max_pause_ns / os::kMicrosecond;
  field("total_pause_us") << totals.total_pause_ns / os::kMicrosecond;
  field("concurrent_collections") << totals.concurrent_collections;
  field("concurrent_fallbacks") << totals.concurrent_fallbacks;
  field("fallback_reason") << "\"" << totals.fallback_reason << "\"";
  field("hides_pointers") << (totals.hides_pointers ? "true" : "false");
  field("protected_sites") << totals.protected_sites;
  field("kept_bytes") << totals.kept_bytes;
  statistics_file.append((line << "}\n").view());
}

}  // namespace

void start_statistics(collector::Collector& collector) {
  owner = &collector;
  statistics_file.name("stats", os::options().stats);
  log_file.name("log", os::options().log);
  if (statistics_file.wanted()) at_process_end(collector, write_statistics);
  if (log_file.wanted()) collector.add_observer(cycle_log, collector::Observer::Rank::report);
}

void keep_statistics_files_open() {
  statistics_file.keep_open(*owner);
  log_file.keep_open(*owner);
}

bool statistics_go_to_standard_error() { return statistics_file.is_standard_error(); }

void keep_standard_error_for_statistics() { statistics_file.keep_standard_error(); }

}  // namespace msgc::report
