#include "os/sandbox/seccomp.h"

#include <sys/prctl.h>

#include <atomic>

#include "base/text.h"
#include "os/file.h"
#include "os/sandbox/filters.h"
#include "os/sandbox/seccomp_variable.h"

namespace msgc::os {
namespace {

constinit std::optional<size_t> inherited;

// The filters on the calling thread. Before Linux 5.9 any number of them counts as 1.
std::optional<size_t> count_filters() {
  std::optional<size_t> count;
  for_each_line((Text() << "/proc/self/task/" << thread_id() << "/status").c_str(),
                [&](std::string_view line) {
                  if (take_prefix(line, "Seccomp:")) count = take_number(line) != 0 ? 1 : 0;
                  if (take_prefix(line, "Seccomp_filters:")) count = take_number(line);
                });
  return count;
}

}  // namespace

bool has_known_seccomp_filter() { return installed_filters() != 0; }

bool has_unread_seccomp_filter() {
  if (inherited) return *inherited != 0 || is_restrained();
  // Without wrappers, or without /proc, the first answer has to do.
  static constinit std::atomic<int> unread = -1;
  if (unread < 0) {
    unread = count_filters().value_or(SIZE_MAX) > installed_filters() ? 1 : 0;
    allow_unusual_calls(unread == 0);
  }
  return unread != 0;
}

void note_seccomp_filter(std::span<const sock_filter> filter) {
  if (remember_filter(filter)) add_to_seccomp_variable(filter);
}

void note_strict_seccomp() { restrain(Restraint::strict); }

void count_inherited_seccomp_filters() {
  // A kernel without seccomp says nothing of it, and then there is never anything to look for.
  const std::optional<size_t> count = count_filters();
  if (!count) return;
  inherited = excess(*count, installed_filters());
  allow_unusual_calls(*inherited == 0);
}

void look_for_unseen_seccomp_filter() {
  if (!inherited || is_restrained()) return;
  const size_t expected = *inherited + installed_filters();
  if (expected == 0 ? syscall(SYS_prctl, PR_GET_SECCOMP) != 0 : count_filters() > expected) {
    restrain(Restraint::ordinary_calls);
  }
}

}  // namespace msgc::os
