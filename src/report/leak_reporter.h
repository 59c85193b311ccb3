// The options report=, sample= and check=.
#pragma once

#include "collector/collector.h"

namespace msgc::report {

// Each face calls this from start_client, after start_statistics. Without report= it does nothing.
void start_leak_reports(collector::Collector& collector);

void note_bypassed_malloc();

// The caller of daemon() ends inside libc, with no last words. So under report_all=1 it has them
// beforehand, and takes them back if the call returns in that same process.
void before_daemon();
void after_daemon();

// The rest are for use under report= only, and without the collector's lock.

enum class Occasion { timer, request, exec };

// Returns whether the record was written.
bool refresh_record(Occasion occasion);
// Takes a last look as `signal` ends the process.
void write_last_record(int signal);

// Opens the record as a mere path, at the lowest free descriptor.
void open_record();

// The process is about to drop privileges, change its root or enter a sandbox.
void keep_record_open();
// -1 if there is none.
int kept_record_descriptor();

}  // namespace msgc::report
