// The markers of a cycle, as the holder of the collector's lock drives them. That thread is marker
// 0. The others are worker threads, started only if there turns out to be enough work.
#pragma once

#include "os/memory/array.h"
#include "os/threads/worker.h"
#include "trace/marker.h"

namespace msgc::trace {

// The last place is kept for the worker of a concurrent cycle.
inline constexpr size_t kBackgroundMarker = kMaxMarkers - 1;

// Takes over the scanning of large mappings from a pause. See roots::Visitor::visit_large.
class Deferral {
 public:
  virtual void defer(Range pages, FunctionRef<void(Range)> scan_now) = 0;

 protected:
  ~Deferral() = default;
};

class Marking final : public Tracer, Pinned {
 public:
  explicit Marking(ObjectModel& model) : job_(model) {}

  // `markers` is as in Settings.
  void begin(unsigned markers);
  void use_markers(unsigned markers) { markers_ = markers; }
  // Before each scan of the roots. Without a `deferral`, the same pause must drain or end.
  void begin_roots(Deferral* deferral);
  // Drops any work that is left.
  void end();

  void visit(Range bytes, const roots::Origin& origin) override;
  void visit_large(Range pages, FunctionRef<void(Range)> scan_now) override;
  void mark(Address word) override { lead_.mark(word, true); }
  void mark_field(Address word) override {
    fields_[field_count_++] = word;
    if (field_count_ == fields_.size()) mark_waiting_fields();
  }
  void mark_fields(Range words) override { lead_.scan(words, false); }
  void mark_children(const heap::Object& object) override;
  void drain() override;

  // Works on this thread alone for about `duration` nanoseconds, and publishes what is left.
  // Returns whether it ran out of work. Another marker may be running.
  bool work_for(uint64_t duration);

  // Of the latest scan of the roots, and of what this cycle has scanned in its place.
  size_t root_bytes() const { return root_bytes_ + deferred_bytes_; }
  size_t large_root_bytes() const { return large_root_bytes_ + deferred_bytes_; }
  void count_deferred_bytes(size_t bytes) { deferred_bytes_ += bytes; }

  // If this is set, the words below stack pointers mark nothing, and are listed for the judge.
  bool sets_dead_stacks_aside = false;
  std::span<const Address> dead_stack_words() const {
    return {set_aside_.begin(), set_aside_.size()};
  }

  MarkJob& job() { return job_; }
  Marker& lead() { return lead_; }
  // Null if there is no memory for it. `index` is not 0.
  Marker* worker_marker(size_t index);

 private:
  struct Assistant {
    Assistant(MarkJob& shared_job, size_t index) : job(shared_job), marker(shared_job, index) {}
    MarkJob& job;
    os::Worker worker;
    size_t stopped_threads = 0;  // by the pause that it works in
    Marker marker;
  };

  bool share_root(Range bytes, const roots::Origin& origin);
  void mark_waiting_fields();
  bool trace_custom_objects();
  bool is_alone() const;
  size_t marker_count();
  void drain_in_parallel();
  void drain_work();

  MarkJob job_;
  unsigned markers_ = 0;
  unsigned usable_cpus_ = 0;
  uint64_t cpus_counted_at_ = 0;
  Deferral* deferral_ = nullptr;
  size_t root_bytes_ = 0;
  size_t large_root_bytes_ = 0;
  size_t deferred_bytes_ = 0;
  os::Array<Address> set_aside_;
  bool shares_roots_ = false;
  os::Array<Range> shared_roots_;  // to scan again, should some of the work be dropped
  // Single words are marked in batches, which is several times cheaper.
  size_t field_count_ = 0;
  std::array<Address, 128> fields_;
  std::array<Assistant*, kMaxMarkers> assistants_{};
  Marker lead_{job_, 0};
};

}  // namespace msgc::trace
