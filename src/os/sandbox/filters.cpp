#include "os/sandbox/filters.h"

#include <linux/futex.h>
#include <sys/syscall.h>

#include <algorithm>
#include <atomic>
#include <cstring>

#include "os/sandbox/bpf.h"

namespace msgc::os {
namespace {

// The copies are static, because the new filter may forbid getting memory. They only grow.
constinit std::array<sock_filter, 32768> steps{};  // the kernel's limit for one thread
constinit std::array<std::span<const sock_filter>, 256> filters{};
constinit std::atomic<size_t> filter_count = 0;
constinit size_t step_count = 0;
constinit std::atomic<size_t> installed = 0;  // repeats included
constinit std::atomic<bool> allows_unusual_calls = false;

constinit std::atomic<Restraint> restraint = Restraint::none;

bool is_ordinary(long number) {
  constexpr std::array kCalls{SYS_mmap,  SYS_munmap, SYS_mprotect, SYS_madvise,
                              SYS_futex, SYS_write,  SYS_getpid,   SYS_rt_sigprocmask};
  return std::ranges::find(kCalls, number) != kCalls.end();
}

// Of the calls that we make, these alone are missing from systemd's @system-service or from the
// default profile of containers. A test holds the others against both lists.
bool is_unusual(long number) {
  return number == SYS_mincore || number == SYS_userfaultfd || number == SYS_kcmp;
}

std::span<const std::span<const sock_filter>> known_filters() {
  return {filters.data(), filter_count.load(std::memory_order_acquire)};
}

bool known_filters_allow(long number, const arch::SyscallArguments& arguments, Address caller) {
  seccomp_data call{static_cast<int>(number), arch::kAuditArchitecture, 0, {}};
  call.instruction_pointer = caller;
  std::ranges::copy(arguments, std::begin(call.args));
  return std::ranges::all_of(known_filters(), [&](std::span<const sock_filter> filter) {
    const uint32_t action = run_filter(filter, call) & SECCOMP_RET_ACTION_FULL;
    return action == SECCOMP_RET_ALLOW || action == SECCOMP_RET_LOG;
  });
}

}  // namespace

bool filters_allow(long number, const arch::SyscallArguments& arguments, Address caller) {
  if (is_unusual(number) && (!allows_unusual_calls || is_restrained())) return false;
  if (installed_filters() == 0) return true;
  if (restraint == Restraint::strict) return number == SYS_read || number == SYS_write;
  if (restraint == Restraint::ordinary_calls && !is_ordinary(number)) return false;
  // A thread that is sent a signal has to wait in the handler, and to return from it.
  const bool signals = number == SYS_rt_tgsigqueueinfo || number == SYS_tgkill;
  if (signals && !(known_filters_allow(SYS_rt_sigreturn, {}, caller) &&
                   known_filters_allow(SYS_futex, {0, FUTEX_WAIT_PRIVATE}, caller))) {
    return false;
  }
  return known_filters_allow(number, arguments, caller);
}

bool remember_filter(std::span<const sock_filter> filter) {
  ++installed;
  for (const std::span<const sock_filter> known : known_filters()) {
    if (known.size() != filter.size()) continue;
    if (std::memcmp(known.data(), filter.data(), filter.size_bytes()) == 0) return false;
  }
  if (filter_count == filters.size() || filter.size() > steps.size() - step_count) {
    restrain(Restraint::ordinary_calls);
    return false;
  }
  std::ranges::copy(filter, steps.data() + step_count);
  filters[filter_count] = {steps.data() + step_count, filter.size()};
  step_count += filter.size();
  ++filter_count;
  return true;
}

void restrain(Restraint least) {
  restraint = std::max(restraint.load(), least);
  ++installed;
}

size_t installed_filters() { return installed.load(std::memory_order_relaxed); }
bool is_restrained() { return restraint != Restraint::none; }
void allow_unusual_calls(bool allowed) { allows_unusual_calls = allowed; }

}  // namespace msgc::os
