#include "os/unwind/stack_probe.h"

#include <linux/futex.h>
#include <pthread.h>

#include "os/syscall.h"

extern "C" void* __libc_stack_end;  // NOLINT: the loader's name

namespace msgc::os {
namespace {

// The part of the thread's own stack that has been read, down from its top. Only that stack lasts
// as long as the thread. These are page numbers, which keep nothing alive.
constinit thread_local Range own_pages;
constinit thread_local bool reached_bottom = false;

// The kernel compares the word before it finds that there is no time to wait.
bool can_read(Address page) {
  constexpr timespec kNoTime{};
  const long result = syscall(SYS_futex, page << kLeastPageBits, FUTEX_WAIT_PRIVATE, 1, &kNoTime);
  return result == -EAGAIN || result == -ETIMEDOUT;
}

void extend_own_pages_to(Address page) {
  constexpr size_t kUsualStackPages = (8 * kMiB) >> kLeastPageBits;
  if (own_pages.empty()) {
    // libc puts a thread's descriptor at the top of its stack, but for the first thread.
    const Address top = thread_id() == process_id() ? address_of(__libc_stack_end) : pthread_self();
    own_pages = {top >> kLeastPageBits, (top >> kLeastPageBits) + 1};
  }
  while (!reached_bottom && page < own_pages.begin && own_pages.end - page <= kUsualStackPages) {
    reached_bottom = !can_read(own_pages.begin - 1);
    if (!reached_bottom) --own_pages.begin;
  }
}

}  // namespace

bool stack_has(Address first_word, Address last_word) {
  const Address first = first_word >> kLeastPageBits, last = last_word >> kLeastPageBits;
  if (!own_pages.contains(first)) extend_own_pages_to(first);
  const auto has = [](Address page) { return own_pages.contains(page) || can_read(page); };
  return has(last) && (first == last || has(first));
}

}  // namespace msgc::os
