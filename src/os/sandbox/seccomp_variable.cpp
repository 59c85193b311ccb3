#include "os/sandbox/seccomp_variable.h"

#include <linux/seccomp.h>

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstring>

#include "base/text.h"
#include "os/environment.h"
#include "os/file.h"
#include "os/files/table.h"
#include "os/sandbox/filters.h"

namespace msgc::os {
namespace {

constexpr size_t kDigits = 2 * sizeof(sock_filter);

// The kernel's limit for one string of the environment.
constinit std::array<char, 128 * kKiB> entry{};
constinit std::atomic<bool> entry_wanted = false;
constexpr std::string_view kEntryVersion = "1";

bool can_kill(std::span<const sock_filter> filter) {
  return std::ranges::any_of(filter, [](const sock_filter& step) {
    const uint32_t action = step.k & SECCOMP_RET_ACTION_FULL;
    return BPF_CLASS(step.code) == BPF_RET &&
           (BPF_RVAL(step.code) == BPF_A || action == SECCOMP_RET_KILL_PROCESS ||
            action == SECCOMP_RET_KILL_THREAD || action == SECCOMP_RET_TRAP);
  });
}

}  // namespace

void add_to_seccomp_variable(std::span<const sock_filter> filter) {
  char* end = entry.data() + std::strlen(entry.data());
  if (end == entry.data()) {
    end = std::ranges::copy((Text() << kSeccompVariable << "=" << kEntryVersion).view(), end).out;
  }
  if (std::cmp_greater_equal(1 + filter.size() * kDigits, entry.end() - end)) return;
  *end++ = ':';
  for (const sock_filter& step : filter) {
    for (size_t digit = kDigits; digit-- > 0;) {
      *end++ = "0123456789abcdef"[std::bit_cast<uint64_t>(step) >> (4 * digit) & 0xf];
    }
  }
  if (can_kill(filter)) entry_wanted = true;
}

const char* seccomp_variable() { return entry_wanted ? entry.data() : nullptr; }

void load_seccomp_variable() {
  const char* const value = environment_variable(kSeccompVariable);
  std::string_view text = value != nullptr ? value : "";
  if (take_until(text, ':') != kEntryVersion) return;
  // The variable may have been copied to a process that has no filter. The loader has just opened
  // and read files, so those calls are safe.
  const StoppedThreads none_yet(StoppedThreads::kAll);
  if (read_field("/proc/self/status", "Seccomp:") == 0) return;
  static constinit std::array<sock_filter, BPF_MAXINSNS> filter{};
  while (!text.empty()) {
    size_t size = 0;
    std::string_view rest = take_until(text, ':');
    for (; rest.size() >= kDigits && size < filter.size(); rest.remove_prefix(kDigits)) {
      std::string_view digits(rest.data(), kDigits);
      filter[size++] = std::bit_cast<sock_filter>(take_number(digits, 16));
    }
    if (remember_filter({filter.data(), size})) add_to_seccomp_variable({filter.data(), size});
  }
}

}  // namespace msgc::os
