#include "os/threads/helper_thread.h"

#include <linux/close_range.h>
#include <linux/futex.h>
#include <sched.h>

#include <algorithm>
#include <bit>

#include "arch/cpu.h"
#include "os/clock.h"
#include "os/memory/metadata.h"
#include "os/memory/zone.h"
#include "os/module.h"
#include "os/sandbox/seccomp.h"
#include "os/signals.h"
#include "os/threads/mutex.h"
#include "os/threads/no_stop.h"

namespace msgc::os {
namespace {

constexpr size_t kStackSize = 120 * kKiB;
// Above the stack come the thread-local variables, and then the thread control block.
constexpr size_t kControlBlockSize = 3 * kKiB;
// The flags that glibc uses, which seccomp filters that allow threads compare with.
constexpr int kFlags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD |
                       CLONE_SYSVSEM | CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID;

constinit std::atomic<bool> must_share_descriptors{false};
constinit HelperThread* all_helpers = nullptr;  // that have ever been started

// How far below a thread pointer this library's variables and errno reach.
size_t tls_size() {
  size_t own_size = 0;
  for (const Elf64_Phdr& segment : Module::segments_at(library_image().begin)) {
    if (segment.p_type == PT_TLS) own_size = segment.p_memsz;
  }
  const Address lowest = std::min(address_of(&stop_deferral) - own_size, address_of(&errno));
  return align_up(arch::thread_pointer() - lowest, 64);
}

}  // namespace

bool HelperThread::any_running() {
  const HelperThread* helper = all_helpers;
  while (helper != nullptr && !helper->running()) helper = helper->next_;
  return helper != nullptr;
}

void HelperThread::for_each_running(FunctionRef<void(int)> visit) {
  for (const HelperThread* helper = all_helpers; helper != nullptr; helper = helper->next_) {
    if (const uint32_t id = helper->live_id_) visit(static_cast<int>(id));
  }
}

void HelperThread::for_each_started(FunctionRef<void(int)> visit) {
  for (const HelperThread* helper = all_helpers; helper != nullptr; helper = helper->next_) {
    if (helper->last_id_ != 0) visit(helper->last_id_);
  }
}

void HelperThread::forget_all() {
  for (HelperThread* helper = all_helpers; helper != nullptr; helper = helper->next_)
    helper->live_id_ = helper->last_id_ = 0;
}

bool HelperThread::start(void (*body)(void*), void* argument) {
  join();
  if (!seccomp_allows(SYS_clone, {kFlags}) || !seccomp_allows(SYS_exit, {})) return false;
  const size_t tls = tls_size();
  const size_t size = std::bit_ceil(kStackSize + tls + kControlBlockSize);
  if (stack_ == nullptr) stack_ = allocate_metadata(size);
  const BlockedSignals inherited;
  if (stack_ == nullptr || !inherited.ok()) return false;

  if (body_ == nullptr && stay_ == Stay::brief) next_ = std::exchange(all_helpers, this);
  body_ = body;
  argument_ = argument;
  auto* const control = pointer_to<Address>(address_of(stack_) + size - kControlBlockSize);
  arch::prepare_control_block(control);
  void* const top = pointer_to(address_of(control) - tls);
  const auto enter = [](void* self) {
    const auto* thread = static_cast<const HelperThread*>(self);
    stop_deferral.exempt = true;
    thread->body_(thread->argument_);
    return 0;
  };
  const int saved_errno = errno;
  const int id = clone(enter, top, kFlags, this, &live_id_, control, &live_id_);
  errno = saved_errno;
  last_id_ = id > 0 ? id : 0;
  return id > 0;
}

void HelperThread::join() {
  constexpr int kSpins = 500;
  for (int spin = 0; spin < kSpins && running(); ++spin) arch::spin_pause();
  // The kernel's wake-up at exit is not a private one.
  while (const uint32_t id = live_id_.load(std::memory_order_acquire)) {
    syscall(SYS_futex, &live_id_, FUTEX_WAIT, id, nullptr);
  }
}

void HelperThread::join_fully() {
  constexpr int kMaxNaps = 2000;  // a tracer may leave the thread a zombie
  join();
  for (int naps = 0; last_id_ != 0 && naps < kMaxNaps; ++naps) {
    if (failed(syscall(SYS_tgkill, process_id(), last_id_, 0))) break;
    nap(20 * kMicrosecond);
  }
  last_id_ = 0;
}

void HelperThread::join_all_fully() {
  for (HelperThread* helper = all_helpers; helper != nullptr; helper = helper->next_)
    helper->join_fully();
}

bool take_own_descriptors(int kept) {
  return !must_share_descriptors &&
         !failed(syscall(SYS_close_range, kept + 1, ~0U, CLOSE_RANGE_UNSHARE)) &&
         (kept <= 0 || !failed(syscall(SYS_close_range, 0, kept - 1, 0)));
}

void forbid_own_descriptors() { must_share_descriptors = true; }

void with_own_descriptors(FunctionRef<void()> body) {
  static constinit HelperThread thread;
  if (thread.running()) return body();  // this is that thread
  const auto run = [](void* argument) {
    if (take_own_descriptors()) (*static_cast<FunctionRef<void()>*>(argument))();
  };
  thread.start(run, &body);
  thread.join_fully();
}

}  // namespace msgc::os
