// Calls that change the process's mappings, or give advice about them.

#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include <csignal>

#include "api/libc/effects.h"
#include "api/libc/process.h"
#include "collector/instance.h"
#include "os/memory/page_survey.h"
#include "os/memory/zone.h"
#include "report/stacks/unusual_frames.h"
#include "roots/advice.h"
#include "roots/file_views.h"
#include "roots/memory_reader.h"
#include "roots/process.h"
#include "world/stop_signal.h"

namespace msgc::api {
namespace {

using roots::Advice;

class AdviceEnder final : public collector::Observer {
 public:
  void on_free(const heap::Object& object) override {
    if (!may_lock()) return;
    const collector::Exclusive exclusive;
    if (!roots::end_advice(object)) heap::watch(object);
  }
  bool has_altered_pages(const heap::Object& object) override {
    if (!may_lock()) return false;
    const collector::Exclusive exclusive;
    return roots::has_advice(object);
  }
  void after_marking(trace::Tracer& tracer, const collector::CycleInfo& cycle) override {
    roots::end_advice_if(
        [&](const heap::Object& object) { return collector::will_reclaim(cycle, object); }, tracer);
    tracer.drain();
  }
};
constinit AdviceEnder advice_ender;

Range pages_of(long start, size_t size) {
  return {align_down(start, os::page_size()), align_up(start + size, os::page_size())};
}

// Most of these calls start with an address and a size.
Range pages_of(const Call& call) { return pages_of(call.words[0], call.words[1]); }

bool is_in_heap(Range pages) { return !pages.empty() && heap::contains(pages.begin); }

void before_advice(Range pages, Advice advice) {
  if (advice.sort == Advice::by_madvise && advice.detail == MADV_DONTFORK)
    os::forbid_splitting_mappings();
  if (advice.installs_guard() && !is_in_heap(pages)) roots::note_guard_outside_heap();
  if (!is_in_heap(pages) || !advice.lasts()) return;
  if (advice.needs_stopped_world()) the_collector.before_heap_protection();
  if (!may_lock()) return;
  const collector::Exclusive exclusive;
  // By that rank the finalizers have had their say on what is dead.
  the_collector.add_observer(advice_ender, collector::Observer::Rank::face);
  roots::note_advice(pages, advice);
}

void before_remapping(Range pages) { before_advice(pages, {Advice::remapping}); }

}  // namespace

long effect::map(Call& call) {
  const int protection = call.integer(2), flags = call.integer(3);
  if ((flags & MAP_FIXED) != 0) {
    before_remapping(pages_of(call));
  } else if (is_in_heap(pages_of(call))) {
    the_collector.before_heap_protection();  // the hint may be taken
  }
  const long start = call();
  if (start != -1 && (flags & (MAP_SHARED | MAP_ANONYMOUS)) == MAP_SHARED) {
    roots::note_shared_view(pages_of(start, call.words[1]), call.integer(4),
                            (protection & PROT_WRITE) != 0);
  }
  return start;
}

long effect::remap(Call& call) {
  const size_t new_size = call.words[2];
  before_remapping(pages_of(call));
  if ((call.integer(3) & MREMAP_FIXED) != 0) before_remapping(pages_of(call.words[4], new_size));
  const long start = call();
  if (start != -1) roots::note_moved_view(pages_of(call).begin, pages_of(start, new_size));
  return start;
}

long effect::unmap(Call& call) {
  roots::note_unmapped_pages(pages_of(call));
  before_remapping(pages_of(call));
  return call();
}

long effect::protect(Call& call) {
  if ((call.integer(2) & PROT_WRITE) != 0) roots::note_writable_pages(pages_of(call));
  before_advice(pages_of(call), {Advice::protection});
  return call();
}

// A key outlasts mprotect, but not the mapping.
long effect::protect_with_key(Call& call) {
  if (call.integer(3) > 0) before_remapping(pages_of(call));
  return protect(call);
}

// Nothing takes a seal back, so only one that the kernel has accepted is noted.
long effect::seal(Call& call) {
  if (call() != 0) return -1;
  before_advice(pages_of(call), {Advice::seal});
  return 0;
}

// posix_madvise passes any advice but POSIX_MADV_DONTNEED straight to madvise.
long effect::advise(Call& call) {
  before_advice(pages_of(call), {Advice::by_madvise, call.integer(2)});
  return call();
}

// The kernel takes lasting advice in this way only for the caller's own process.
long effect::advise_each(Call& call) {
  const std::span ranges(call.pointer<const iovec>(1), call.words[2]);
  const Advice advice{Advice::by_madvise, call.integer(3)};
  if (!advice.lasts() || ranges.data() == nullptr || ranges.size() > UIO_MAXIOV) return call();
  for (const iovec& range : ranges)
    before_advice(pages_of(reinterpret_cast<long>(range.iov_base), range.iov_len), advice);
  return call();
}

long effect::lock_pages(Call& call) {
  before_advice(pages_of(call), {Advice::lock});
  return call();
}

// libunwind tries mincore as we load it, and does without if it fails. A filter would kill for it.
long effect::probe_pages(Call& call) {
  if (report::unwinder_state() != report::Unwinder::loading || os::seccomp_allows(SYS_mincore, {}))
    return call();
  errno = EPERM;
  return -1;
}

long effect::control_device(Call& call) {
  const unsigned request = call.integer(1);
  if (request == TCSBRK && call.integer(2) != 0) return wait(call);  // which is tcdrain
  if (request != UFFDIO_REGISTER || call.words[2] == 0) return call();
  const uffdio_range range = call.pointer<uffdio_register>(2)->range;
  roots::note_fault_handler();
  before_advice({range.start, range.start + range.len}, {Advice::fault_handler, call.integer(0)});
  return call();
}

long effect::set_signal_stack(Call& call) {
  const long result = call();
  const auto* const stack = call.pointer<const stack_t>(0);
  if (result != 0 || stack == nullptr || (stack->ss_flags & SS_DISABLE) != 0) return result;
  world::note_alternate_stack(stack->ss_size);
  // With SS_AUTODISARM, the kernel no longer says that a handler is on this stack.
  if ((stack->ss_flags & ~SS_ONSTACK) != 0) roots::note_stack_switching();
  return result;
}

MSGC_JUMPING_WRAPPER(makecontext) {
  roots::note_stack_switching();
  return MSGC_NEXT_ADDRESS(makecontext);
}

}  // namespace msgc::api
