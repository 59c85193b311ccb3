#include "os/seccomp.h"

#include <linux/audit.h>
#include <linux/futex.h>

#include <algorithm>
#include <atomic>
#include <cstring>

#include "os/bpf.h"
#include "os/file.h"

namespace msgc::os {
namespace {

// The copies are static, because the new filter may forbid getting memory. They only grow.
constinit std::array<sock_filter, 32768> steps{};  // the kernel's limit for one thread
constinit std::array<std::span<const sock_filter>, 256> filters{};
constinit std::atomic<size_t> filter_count = 0;
constinit size_t step_count = 0;
constinit std::atomic<size_t> installed = 0;  // repeats included
constinit std::atomic<bool> strict = false;

std::span<const std::span<const sock_filter>> known_filters() {
  return {filters.data(), filter_count.load(std::memory_order_acquire)};
}

bool filters_allow(long number, const SyscallArguments& arguments) {
  seccomp_data call{static_cast<int>(number), AUDIT_ARCH_X86_64, 0, {}};
  call.instruction_pointer = reinterpret_cast<Address>(&checked_syscall);
  std::ranges::copy(arguments, std::begin(call.args));
  return std::ranges::all_of(known_filters(), [&](std::span<const sock_filter> filter) {
    const uint32_t action = run_filter(filter, call) & SECCOMP_RET_ACTION_FULL;
    return action == SECCOMP_RET_ALLOW || action == SECCOMP_RET_LOG;
  });
}

}  // namespace

bool seccomp_allows(long number, const SyscallArguments& arguments) {
  if (installed.load(std::memory_order_relaxed) == 0) return true;
  if (strict) return number == SYS_read || number == SYS_write || number == SYS_exit;
  // A thread that is sent a signal has to wait in the handler, and to return from it.
  const bool signals = number == SYS_rt_tgsigqueueinfo || number == SYS_tgkill;
  if (signals &&
      !(filters_allow(SYS_rt_sigreturn, {}) && filters_allow(SYS_futex, {0, FUTEX_WAIT_PRIVATE}))) {
    return false;
  }
  return filters_allow(number, arguments);
}

bool has_unread_seccomp_filter() {
  const char* const status = "/proc/thread-self/status";
  if (const auto count = read_field(status, "Seccomp_filters:")) return *count > installed;
  return read_field(status, "Seccomp:") != 0;  // before Linux 5.9, or without /proc
}

void note_seccomp_filter(std::span<const sock_filter> filter) {
  ++installed;
  for (const std::span<const sock_filter> known : known_filters()) {
    if (known.size() != filter.size()) continue;
    if (std::memcmp(known.data(), filter.data(), filter.size_bytes()) == 0) return;
  }
  if (filter_count == filters.size() || filter.size() > steps.size() - step_count) {
    return note_strict_seccomp();
  }
  std::ranges::copy(filter, &steps[step_count]);
  filters[filter_count] = {&steps[step_count], filter.size()};
  step_count += filter.size();
  ++filter_count;
}

void note_strict_seccomp() {
  strict = true;
  ++installed;
}

}  // namespace msgc::os
