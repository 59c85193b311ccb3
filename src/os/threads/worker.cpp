#include "os/threads/worker.h"

#include <linux/futex.h>
#include <sched.h>

#include <algorithm>
#include <bit>

#include "arch/cpu.h"
#include "os/clock.h"
#include "os/files/table.h"
#include "os/memory/metadata.h"
#include "os/memory/zone.h"
#include "os/module.h"
#include "os/signals.h"
#include "os/threads/lock.h"

namespace msgc::os {
namespace {

constexpr size_t kStackSize = 120 * kKiB;
// Above the stack come the thread-local variables, and then the thread control block.
constexpr size_t kControlBlockSize = 3 * kKiB;
// With CLONE_FILES these are the flags that glibc uses, which seccomp filters that allow threads
// compare with.
constexpr int kFlags = CLONE_VM | CLONE_FS | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM |
                       CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID;

constinit Lock lock{Rank::workers};                   // for starting one
constinit std::atomic<Worker*> all_workers{nullptr};  // that have ever been started
constinit std::atomic<unsigned> bans{0};
constinit thread_local const Worker* this_worker = nullptr;

// How far below a thread pointer this library's variables and errno reach.
size_t tls_size() {
  size_t own_size = 0;
  for (const Elf64_Phdr& segment : Module::segments_at(library_image().begin)) {
    if (segment.p_type == PT_TLS) own_size = segment.p_memsz;
  }
  const Address lowest = std::min(address_of(&stop_deferral) - own_size, address_of(&errno));
  return align_up(arch::thread_pointer() - lowest, 64);
}

size_t memory_size() { return std::bit_ceil(kStackSize + tls_size() + kControlBlockSize); }

}  // namespace

void Worker::for_each(auto&& visit) {
  for (Worker* worker = all_workers; worker != nullptr; worker = worker->next_) visit(*worker);
}

bool Worker::reserve() {
  if (stack_ == nullptr) stack_ = allocate_metadata(memory_size());
  return stack_ != nullptr;
}

bool Worker::start(Task task, void* argument, Table table) {
  join_fully();
  const int flags = kFlags | (table == Table::shared ? CLONE_FILES : 0);
  if (!seccomp_allows(SYS_clone, {flags}) || !seccomp_allows(SYS_exit, {}) || !reserve())
    return false;
  const BlockedSignals inherited;
  const NoStop no_stop;
  const Guard guard(lock);
  if (!inherited.ok() || NoWorkers::active()) return false;

  if (task_ == nullptr) {
    next_ = all_workers;
    all_workers = this;
  }
  task_ = task;
  argument_ = argument;
  cancelled_ = false;
  starts_private_ = table_access.is_private;

  const size_t size = memory_size();
  const size_t tls = tls_size();
  auto* const control = pointer_to<Address>(address_of(stack_) + size - kControlBlockSize);
  arch::prepare_control_block(control);
  void* const top = pointer_to(address_of(control) - tls);
  const auto enter = [](void* self) {
    this_worker = static_cast<const Worker*>(self);
    stop_deferral.exempt = true;
    table_access = {.is_private = this_worker->starts_private_};
    const arch::AllProtectionKeys all_keys;
    this_worker->task_(this_worker->argument_);
    return 0;
  };
  const int saved_errno = errno;
  const int id = clone(enter, top, flags, this, &live_id_, control, &live_id_);
  errno = saved_errno;
  last_id_ = std::max(id, 0);
  return id > 0;
}

void Worker::join() {
  constexpr int kSpins = 500;
  for (int spin = 0; spin < kSpins && running(); ++spin) arch::spin_pause();
  // The kernel's wake-up at exit is not a private one.
  while (const uint32_t id = live_id_.load(std::memory_order_acquire)) {
    syscall(SYS_futex, &live_id_, FUTEX_WAIT, id, nullptr);
    if (!running()) syscall(SYS_futex, &live_id_, FUTEX_WAKE, INT_MAX);  // it wakes only one
  }
}

void Worker::cancel() {
  if (!running()) return;
  cancelled_ = true;
  wake();
  join();
  cancelled_ = false;
}

bool Worker::is_counted() {
  int id = last_id_;
  if (running() || (id != 0 && !failed(syscall(SYS_tgkill, process_id(), id, 0)))) return true;
  last_id_.compare_exchange_strong(id, 0);
  return false;
}

void Worker::join_fully() {
  constexpr int kMaxNaps = 2000;  // a tracer may leave the thread a zombie
  join();
  for (int naps = 0; naps < kMaxNaps && is_counted(); ++naps) nap(20 * kMicrosecond);
  last_id_ = 0;
}

void Worker::rest(uint32_t wake_count, uint64_t timeout) const {
  if (!cancelled_) futex_wait(wakes_, wake_count, timeout);
}

void Worker::wake() {
  ++wakes_;
  if (running()) futex_wake(wakes_);
}

const Worker* Worker::current() { return this_worker; }

bool Worker::any_running(const Worker* except) {
  bool found = false;
  for_each([&](Worker& worker) {
    found |= &worker != except && worker.stay_ == Stay::brief && worker.running();
  });
  return found;
}

bool Worker::is_worker(int thread) {
  bool found = false;
  for_each([&](Worker& worker) { found |= worker.id() == thread; });
  return found;
}

size_t Worker::count() {
  size_t count = 0;
  for_each([&](Worker& worker) { count += worker.is_counted() ? 1 : 0; });
  return count;
}

void Worker::forget_all() {
  for_each([](Worker& worker) { worker.live_id_ = worker.last_id_ = 0; });
}

NoWorkers::NoWorkers() {
  {
    const Guard guard(lock);
    ++bans;
  }
  Worker::for_each([](Worker& worker) {
    if (worker.stay_ == Worker::Stay::resident) return;
    worker.cancel();
    worker.join_fully();
  });
}

NoWorkers::~NoWorkers() { --bans; }

bool NoWorkers::active() { return bans != 0; }

}  // namespace msgc::os
