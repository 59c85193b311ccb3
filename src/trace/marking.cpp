#include "trace/marking.h"

#include <new>

#include "heap/pool.h"
#include "heap/sweep.h"
#include "os/clock.h"
#include "os/files/table.h"
#include "os/limits/limits.h"
#include "os/memory/metadata.h"
#include "trace/pointers/candidates.h"

namespace msgc::trace {
namespace {

// In Marker::step's units of effort. Starting a thread costs about a tenth of this; it also pulls
// objects out of this CPU's cache, where the program is about to want them.
constexpr size_t kParallelFrom = 24000;
constexpr size_t kSmallestSharedHeap = 12 * kMiB;
// A smaller one stays in the caches.
constexpr size_t kSmallestStreamedHeap = 48 * kMiB;
constexpr size_t kSmallestSharedRoot = 16 * kKiB;

void work_until_done(Marker& marker, WorkList& work, FunctionRef<bool()> do_other_work,
                     FunctionRef<bool()> has_other_work) {
  do {
    while (marker.has_work() || marker.take_work() || do_other_work()) {
      marker.long_step(false);
      marker.offer_work();
    }
  } while (work.await_work(has_other_work));
}

}  // namespace

void Marking::begin(unsigned markers) {
  job_.shape = PointerShape::current();
  job_.rules = job_.model.pointer_rules();
  job_.vectors = arch::best_vector_level();
  job_.drops_custom = false;
  job_.dangling = nullptr;
  job_.overflowed = false;
  job_.work.widen_to(1);
  if (heap::pool_usage().in_use >= kSmallestStreamedHeap)
    job_.work.bitmap().cover(heap::covered_bytes() / heap::kUnitSize);
  job_.untouched_bytes = 0;
  job_.untouched_ns = 0;
  // Noise may hit a block before enough of it has been counted, so the last cycle's count carries
  // on.
  job_.strays.halve();
  markers_ = markers;
  deferred_bytes_ = 0;
}

void Marking::begin_roots(Deferral* deferral) {
  deferral_ = deferral;
  shares_roots_ = deferral == nullptr;
  root_bytes_ = large_root_bytes_ = 0;
  if (deferral == nullptr) deferred_bytes_ = 0;
  set_aside_.clear();
}

void Marking::end() {
  field_count_ = 0;
  shared_roots_.clear();
  lead_.discard_work();
  for (Assistant* assistant : assistants_) {
    if (assistant != nullptr) assistant->marker.discard_work();
  }
  job_.work.clear();
  job_.custom.clear();
}

// Makes a large root work for any marker, if this pause is going to do all the work.
bool Marking::share_root(Range bytes, const roots::Origin& origin) {
  if (!shares_roots_ || !origin.stays_readable || bytes.size() < kSmallestSharedRoot ||
      (origin.is_transient() && job_.rules.displacements != nullptr) || !shared_roots_.push(bytes))
    return false;
  const Range inner{align_up(bytes.begin, heap::kGranule), align_down(bytes.end, heap::kGranule)};
  lead_.scan({bytes.begin, inner.begin + heap::kGranule}, false);
  lead_.scan({inner.end - heap::kGranule, bytes.end}, false);
  lead_.push_present(inner);
  return true;
}

void Marking::visit(Range bytes, const roots::Origin& origin) {
  if (bytes.empty()) return;
  root_bytes_ += bytes.size();
  if (!origin.below_stack_pointer || !sets_dead_stacks_aside) {
    if (!share_root(bytes, origin)) lead_.scan(bytes, origin.is_transient());
    return;
  }
  const auto set_aside = [&](Address word, Address /*place*/) {
    if (heap::find_object(word) && !set_aside_.push(word)) mark(word);
  };
  for_each_candidate<arch::BaselineFilter, true>({align_down(bytes.begin, 8), bytes.end},
                                                 job_.shape, set_aside);
}

void Marking::visit_large(Range pages, FunctionRef<void(Range)> scan_now) {
  const size_t before = root_bytes_;
  if (deferral_ != nullptr) {
    deferral_->defer(pages, scan_now);
  } else {
    scan_now(pages);
  }
  large_root_bytes_ += root_bytes_ - before;
}

void Marking::mark_children(const heap::Object& object) {
  const heap::Contents contents = heap::kind_traits[object.kind].contents;
  if (contents == heap::Contents::custom) job_.model.trace_custom(object, *this);
  if (contents == heap::Contents::pointers) lead_.scan(object.bytes(), false);
  mark_waiting_fields();
}

void Marking::mark_waiting_fields() {
  mark_fields(Range::of(fields_.data(), std::exchange(field_count_, 0) * sizeof(Address)));
}

// Whether no other thread sets marks, as long as no worker has been started.
bool Marking::is_alone() const { return job_.dangling == nullptr && !heap::marks_new_slots(); }

bool Marking::trace_custom_objects() {
  std::array<Grey, 64> batch;
  const size_t count = job_.custom.take(batch);
  for (size_t index = 0; index < count; ++index) {
    if (const heap::Object object = heap::find_object(batch[index].begin()))
      job_.model.trace_custom(object, *this);
  }
  const bool found_work = count != 0 || field_count_ != 0;
  mark_waiting_fields();
  return found_work;
}

Marker* Marking::worker_marker(size_t index) {
  if (assistants_[index] == nullptr) {
    void* const memory = os::allocate_metadata(sizeof(Assistant));
    if (memory == nullptr) return nullptr;
    assistants_[index] = new (memory) Assistant(job_, index);
    job_.work.widen_to(index + 1);
  }
  return &assistants_[index]->marker;
}

size_t Marking::marker_count() {
  if (markers_ != 0) return std::min<size_t>(markers_, kBackgroundMarker);
  // Much of a small heap is in this CPU's cache, so a worker would cost more than it saves.
  if (heap::pool_usage().in_use < kSmallestSharedHeap) return 1;
  if (const uint64_t now = os::now(); usable_cpus_ == 0 || now - cpus_counted_at_ > os::kSecond) {
    usable_cpus_ = os::usable_cpus();
    cpus_counted_at_ = now;
  }
  return std::min<size_t>(usable_cpus_, kBackgroundMarker);
}

// Each further worker starts when there is work on offer, and as much again has been done.
void Marking::drain_in_parallel() {
  const auto help = [](void* argument) {
    auto& assistant = *static_cast<Assistant*>(argument);
    const auto nothing = [] { return false; };
    const os::StoppedThreads same_pause(assistant.stopped_threads);
    assistant.job.work.start_working();
    work_until_done(assistant.marker, assistant.job.work, nothing, nothing);
  };
  job_.work.start_working();
  const size_t markers = marker_count();
  size_t started = 1;
  for (size_t done = kParallelFrom; started < markers && (lead_.has_work() || lead_.take_work());) {
    lead_.offer_work();
    if (done >= started * kParallelFrom / 2 && !job_.work.empty()) {
      if (worker_marker(started) == nullptr) break;
      assistants_[started]->stopped_threads = os::StoppedThreads::count();
      if (!assistants_[started]->worker.start(help, assistants_[started])) break;
      ++started;
    }
    done += lead_.long_step(started == 1 && is_alone());
  }
  work_until_done(
      lead_, job_.work, [&] { return trace_custom_objects(); },
      [&] { return !job_.custom.empty(); });
  for (size_t index = 1; index < started; ++index) assistants_[index]->worker.join();
}

void Marking::drain_work() {
  size_t done = 0;
  while (lead_.has_work() || lead_.take_work() || trace_custom_objects()) {
    if (done >= kParallelFrom) {
      done = 0;
      if (marker_count() > 1) drain_in_parallel();
    }
    done += lead_.long_step(is_alone());
  }
}

void Marking::drain() {
  drain_work();
  while (job_.overflowed.exchange(false)) {
    for (const Range root : shared_roots_) lead_.scan(root, false);
    drain_work();
    heap::for_each_object([&](const heap::Object& object) {
      if (!heap::is_marked(object)) return;
      mark_children(object);
      drain_work();
    });
  }
  shared_roots_.clear();
}

bool Marking::work_for(uint64_t duration) {
  const uint64_t start = os::now();
  mark_waiting_fields();
  while (lead_.has_work() || lead_.take_work() || (!job_.drops_custom && trace_custom_objects())) {
    const bool may_step = job_.step_or_search.try_lock();
    if (may_step) {
      lead_.step(false);
      job_.step_or_search.unlock();
    }
    lead_.offer_work();
    if (!may_step || os::now() - start >= duration) {
      lead_.publish_all();
      return false;
    }
  }
  return true;
}

}  // namespace msgc::trace
