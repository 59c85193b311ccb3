#include "api/libc/memory.h"

#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <ucontext.h>

#include <csignal>
#include <cstdarg>

#include "api/libc/wrapper.h"
#include "collector/collector.h"
#include "os/memory/page_survey.h"
#include "os/memory/zone.h"
#include "os/sandbox/seccomp.h"
#include "report/stacks/unusual_frames.h"
#include "roots/advice.h"
#include "roots/file_views.h"
#include "roots/memory_reader.h"
#include "roots/process.h"
#include "world/stop_signal.h"

// New in glibc 2.36.
extern "C" ssize_t process_madvise(int, const iovec*, size_t, int, unsigned) noexcept;

namespace msgc::api {
namespace {

using roots::Advice;

class AdviceEnder final : public collector::Observer {
 public:
  void on_free(const heap::Object& object) override {
    if (!may_lock()) return;
    const collector::Exclusive exclusive;
    roots::end_advice(object);
  }
  bool has_altered_pages(const heap::Object& object) override {
    if (!may_lock()) return false;
    const collector::Exclusive exclusive;
    return roots::has_advice(object);
  }
  void after_marking(collector::Tracer&, const collector::Cycle& cycle) override {
    roots::end_advice_if([&](const heap::Object& object) { return cycle.will_reclaim(object); });
  }
};
constinit AdviceEnder advice_ender;

Range pages_of(long start, size_t size) {
  return {align_down(start, os::page_size()), align_up(start + size, os::page_size())};
}

bool is_in_heap(Range pages) { return !pages.empty() && heap::contains(pages.begin); }

void before_advice(Range pages, Advice advice) {
  if (advice.sort == Advice::by_madvise && advice.detail == MADV_DONTFORK)
    os::forbid_splitting_mappings();
  if (advice.installs_guard() && !is_in_heap(pages)) roots::note_guard_outside_heap();
  if (!is_in_heap(pages) || !advice.lasts()) return;
  if (advice.needs_stopped_world()) collector::before_heap_protection();
  if (!may_lock()) return;
  const collector::Exclusive exclusive;
  // By that rank the finalizers have had their say on what is dead.
  collector::add_observer(advice_ender, collector::Observer::Rank::face);
  roots::note_advice(pages, advice);
}

void before_protection(Range pages, int protection) {
  if ((protection & PROT_WRITE) != 0) roots::note_writable_pages(pages);
  before_advice(pages, {Advice::protection});
}

// The kernel takes lasting advice in this way only for the caller's own process.
void before_advice_on_each(const iovec* ranges, size_t count, Advice advice) {
  if (!advice.lasts() || ranges == nullptr || count > UIO_MAXIOV) return;
  for (const iovec& range : std::span(ranges, count))
    before_advice(pages_of(reinterpret_cast<long>(range.iov_base), range.iov_len), advice);
}

void before_ioctl(int descriptor, unsigned request, const void* argument) {
  if (request != UFFDIO_REGISTER || argument == nullptr) return;
  const uffdio_range range = static_cast<const uffdio_register*>(argument)->range;
  roots::note_fault_handler();
  if (may_lock()) collector::before_mapping_change();
  before_advice({range.start, range.start + range.len}, {Advice::fault_handler, descriptor});
}

void before_remapping(Range pages) { before_advice(pages, {Advice::remapping}); }

template <long kNumber>
auto run(auto next, auto... arguments) {
  // NOLINTNEXTLINE: integers and pointers alike
  return (decltype(next(arguments...)))run_memory_call(kNumber, {(long)arguments...},
                                                       [&] { return (long)next(arguments...); });
}

}  // namespace

long run_memory_call(long number, const os::SyscallArguments& arguments, Call call) {
  const Range pages = pages_of(arguments[0], arguments[1]);
  const auto integer = [&](size_t index) { return static_cast<int>(arguments[index]); };
  switch (number) {
    case SYS_mmap: {
      if ((integer(3) & MAP_FIXED) != 0) {
        before_remapping(pages);
      } else if (is_in_heap(pages)) {
        collector::before_heap_protection();  // the hint may be taken
      }
      const long start = call();
      if (start != -1 && (integer(3) & (MAP_SHARED | MAP_ANONYMOUS)) == MAP_SHARED) {
        roots::note_shared_view(pages_of(start, arguments[1]), integer(4),
                                (integer(2) & PROT_WRITE) != 0);
      }
      return start;
    }
    case SYS_mremap: {
      if (may_lock()) collector::before_mapping_change();
      before_remapping(pages);
      if ((integer(3) & MREMAP_FIXED) != 0) before_remapping(pages_of(arguments[4], arguments[2]));
      const long start = call();
      if (start != -1) roots::note_moved_view(pages.begin, pages_of(start, arguments[2]));
      return start;
    }
    case SYS_munmap:
      roots::note_unmapped_pages(pages);
      before_remapping(pages);
      break;
    case SYS_mprotect:
    case SYS_pkey_mprotect:
      before_protection(pages, integer(2));
      break;
    case SYS_madvise:
      before_advice(pages, {Advice::by_madvise, integer(2)});
      break;
    case SYS_process_madvise:
      before_advice_on_each(pointer_to<iovec>(arguments[1]), arguments[2],
                            {Advice::by_madvise, integer(3)});
      break;
    case SYS_mlock:
    case SYS_mlock2:
      before_advice(pages, {Advice::lock});
      break;
    case SYS_ioctl:
      before_ioctl(integer(0), integer(1), pointer_to(arguments[2]));
      break;
    default:
      break;
  }
  return call();
}

MSGC_WRAPPER void* mmap(void* start, size_t size, int protection, int flags, int file,
                        off_t offset) noexcept {
  return run<SYS_mmap>(MSGC_NEXT(mmap), start, size, protection, flags, file, offset);
}

MSGC_WRAPPER void* mmap64(void* start, size_t size, int protection, int flags, int file,
                          off64_t offset) noexcept {
  return run<SYS_mmap>(MSGC_NEXT(mmap64), start, size, protection, flags, file, offset);
}

MSGC_WRAPPER void* mremap(void* start, size_t size, size_t new_size, int flags, ...) noexcept {
  va_list rest;
  va_start(rest, flags);
  void* const target = va_arg(rest, void*);
  va_end(rest);
  return run<SYS_mremap>(MSGC_NEXT(mremap), start, size, new_size, flags, target);
}

MSGC_WRAPPER int munmap(void* start, size_t size) noexcept {
  return run<SYS_munmap>(MSGC_NEXT(munmap), start, size);
}

MSGC_WRAPPER int mprotect(void* start, size_t size, int protection) noexcept {
  return run<SYS_mprotect>(MSGC_NEXT(mprotect), start, size, protection);
}

MSGC_WRAPPER int pkey_mprotect(void* start, size_t size, int protection, int key) noexcept {
  return run<SYS_pkey_mprotect>(MSGC_NEXT(pkey_mprotect), start, size, protection, key);
}

MSGC_WRAPPER int madvise(void* start, size_t size, int advice) noexcept {
  return run<SYS_madvise>(MSGC_NEXT(madvise), start, size, advice);
}

// libc passes any advice but POSIX_MADV_DONTNEED straight to madvise.
MSGC_WRAPPER int posix_madvise(void* start, size_t size, int advice) noexcept {
  return run<SYS_madvise>(MSGC_NEXT(posix_madvise), start, size, advice);
}

MSGC_WRAPPER ssize_t process_madvise(int process, const iovec* ranges, size_t count, int advice,
                                     unsigned flags) noexcept {
  return run<SYS_process_madvise>(MSGC_NEXT(process_madvise), process, ranges, count, advice,
                                  flags);
}

MSGC_WRAPPER int mlock(const void* start, size_t size) noexcept {
  return run<SYS_mlock>(MSGC_NEXT(mlock), start, size);
}

MSGC_WRAPPER int mlock2(const void* start, size_t size, unsigned flags) noexcept {
  return run<SYS_mlock2>(MSGC_NEXT(mlock2), start, size, flags);
}

// libunwind tries this as we load it, and does without if it fails. A filter would kill for it.
MSGC_WRAPPER int mincore(void* start, size_t size, unsigned char* states) noexcept {
  if (report::unwinder_state() == report::Unwinder::loading &&
      !os::seccomp_allows(SYS_mincore, {})) {
    errno = EPERM;
    return -1;
  }
  return MSGC_NEXT(mincore)(start, size, states);
}

MSGC_JUMPING_WRAPPER(ioctl, int descriptor, unsigned request, const void* argument) {
  before_ioctl(descriptor, request, argument);
  return MSGC_NEXT_ADDRESS(ioctl);
}

MSGC_WRAPPER int sigaltstack(const stack_t* stack, stack_t* old) noexcept {
  const int result = MSGC_NEXT(sigaltstack)(stack, old);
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
