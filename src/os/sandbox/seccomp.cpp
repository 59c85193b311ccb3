#include "os/sandbox/seccomp.h"

#include <linux/futex.h>
#include <sys/prctl.h>

#include <algorithm>
#include <atomic>
#include <cstring>

#include "base/text.h"
#include "os/file.h"
#include "os/sandbox/bpf.h"
#include "os/sandbox/seccomp_variable.h"

namespace msgc::os {
namespace {

// The copies are static, because the new filter may forbid getting memory. They only grow.
constinit std::array<sock_filter, 32768> steps{};  // the kernel's limit for one thread
constinit std::array<std::span<const sock_filter>, 256> filters{};
constinit std::atomic<size_t> filter_count = 0;
constinit size_t step_count = 0;
constinit std::atomic<size_t> installed = 0;  // repeats included
constinit std::optional<size_t> inherited;

// How far we are held back beyond what the known filters say.
enum class Restraint : uint8_t { none, ordinary_calls, strict };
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

void restrain(Restraint least) {
  restraint = std::max(restraint.load(), least);
  ++installed;
}

// The filters on the calling thread. Before Linux 5.9 any number of them counts as 1.
std::optional<size_t> count_filters() {
  std::optional<size_t> count;
  for_each_line("/proc/thread-self/status", [&](std::string_view line) {
    if (take_prefix(line, "Seccomp:")) count = take_number(line) != 0 ? 1 : 0;
    if (take_prefix(line, "Seccomp_filters:")) count = take_number(line);
  });
  return count;
}

std::span<const std::span<const sock_filter>> known_filters() {
  return {filters.data(), filter_count.load(std::memory_order_acquire)};
}

bool filters_allow(long number, const SyscallArguments& arguments) {
  seccomp_data call{static_cast<int>(number), arch::kAuditArchitecture, 0, {}};
  call.instruction_pointer = reinterpret_cast<Address>(&checked_syscall);
  std::ranges::copy(arguments, std::begin(call.args));
  return std::ranges::all_of(known_filters(), [&](std::span<const sock_filter> filter) {
    const uint32_t action = run_filter(filter, call) & SECCOMP_RET_ACTION_FULL;
    return action == SECCOMP_RET_ALLOW || action == SECCOMP_RET_LOG;
  });
}

}  // namespace

bool seccomp_allows(long number, const SyscallArguments& arguments) {
  if (is_unusual(number) && has_unread_seccomp_filter()) return false;
  if (!has_known_seccomp_filter()) return true;
  if (restraint == Restraint::strict) return number == SYS_read || number == SYS_write;
  if (restraint == Restraint::ordinary_calls && !is_ordinary(number)) return false;
  // A thread that is sent a signal has to wait in the handler, and to return from it.
  const bool signals = number == SYS_rt_tgsigqueueinfo || number == SYS_tgkill;
  if (signals &&
      !(filters_allow(SYS_rt_sigreturn, {}) && filters_allow(SYS_futex, {0, FUTEX_WAIT_PRIVATE}))) {
    return false;
  }
  return filters_allow(number, arguments);
}

bool has_known_seccomp_filter() { return installed.load(std::memory_order_relaxed) != 0; }

bool has_unread_seccomp_filter() {
  if (inherited) return *inherited != 0 || restraint != Restraint::none;
  // Without wrappers, or without /proc, the first answer has to do.
  static constinit std::atomic<int> unread = -1;
  if (unread < 0) unread = count_filters().value_or(SIZE_MAX) > installed ? 1 : 0;
  return unread != 0;
}

void note_seccomp_filter(std::span<const sock_filter> filter) {
  ++installed;
  for (const std::span<const sock_filter> known : known_filters()) {
    if (known.size() != filter.size()) continue;
    if (std::memcmp(known.data(), filter.data(), filter.size_bytes()) == 0) return;
  }
  if (filter_count == filters.size() || filter.size() > steps.size() - step_count) {
    return restrain(Restraint::ordinary_calls);
  }
  std::ranges::copy(filter, steps.data() + step_count);
  filters[filter_count] = {steps.data() + step_count, filter.size()};
  step_count += filter.size();
  ++filter_count;
  add_to_seccomp_variable(filter);
}

void note_strict_seccomp() { restrain(Restraint::strict); }

void count_inherited_seccomp_filters() {
  // A kernel without seccomp says nothing of it, and then there is never anything to look for.
  if (const auto count = count_filters()) inherited = *count - std::min<size_t>(*count, installed);
}

void look_for_unseen_seccomp_filter() {
  if (!inherited || restraint != Restraint::none) return;
  const size_t expected = *inherited + installed;
  if (expected == 0 ? syscall(SYS_prctl, PR_GET_SECCOMP) != 0 : count_filters() > expected) {
    restrain(Restraint::ordinary_calls);
  }
}

}  // namespace msgc::os
