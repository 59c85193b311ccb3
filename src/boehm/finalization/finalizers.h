// When finalizers run under libgc's rules.
#pragma once

namespace msgc::boehm {

// Call after anything that may have collected. Runs the queued finalizers, or tells the client's
// notifier of them. Returns whether any ran.
bool attend_to_finalizers();

// Passes on what the last collection decided. The caller holds the collector's lock.
void report_finalization();

}  // namespace msgc::boehm
