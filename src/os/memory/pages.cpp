#include "os/memory/pages.h"

#include <sys/mman.h>
#include <sys/sysinfo.h>

#include <algorithm>
#include <array>
#include <atomic>

#include "os/memory/page_map.h"
#include "os/memory/page_survey.h"
#include "os/memory/zone.h"
#include "os/sandbox/seccomp.h"
#include "os/syscall.h"

namespace msgc::os {
namespace {

// gVisor calls every page resident. The trial page is closed, so that mlockall leaves it untouched.
bool mincore_works() {
  const long page =
      syscall(SYS_mmap, 0, page_size(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (failed(page)) return false;
  unsigned char untouched = 1;
  unsigned char touched = 0;
  syscall(SYS_mincore, page, 1, &untouched);
  syscall(SYS_mincore, align_down(address_of(&touched), page_size()), 1, &touched);
  syscall(SYS_munmap, page, page_size());
  return (untouched & 1) == 0 && (touched & 1) != 0;
}

bool ask_page_map(Range pages, FunctionRef<void(Range, bool)> visit) {
  constexpr size_t kWorthOpening = 512 * kKiB;
  if (pages.size() < kWorthOpening) return false;
  bool listed = false;
  with_descriptors([&] {
    const PageMap page_map;
    listed = page_map.ok() && page_map.for_each_private_run(pages, visit);
  });
  return listed;
}

}  // namespace

long set_protection(Range pages, int protection) {
  return syscall(SYS_mprotect, pages.begin, pages.size(), protection);
}

void populate_huge_page(Address owned) {
  const Address page = align_down(owned, kHugePageSize);
  if (failed(syscall(SYS_madvise, page, kHugePageSize, MADV_HUGEPAGE))) return;
  *pointer_to<volatile char>(owned) = 0;
  syscall(SYS_madvise, page, kHugePageSize, MADV_NOHUGEPAGE);
}

void rejoin_huge_page(Address page) {
  constexpr int kCollapse = 25;  // MADV_COLLAPSE
  bool whole = false;
  for_each_resident_run({page, page + kHugePageSize},
                        [&](Range run) { whole = run.size() == kHugePageSize; });
  if (!whole || failed(syscall(SYS_madvise, page, kHugePageSize, MADV_HUGEPAGE))) return;
  syscall(SYS_madvise, page, kHugePageSize, kCollapse);
  syscall(SYS_madvise, page, kHugePageSize, MADV_NOHUGEPAGE);
}

bool for_each_data_run(Range pages, FunctionRef<void(Range)> visit) {
  // Visiting some pages can push others out to swap, so the second look matters.
  if (can_list_cached_pages() && !swap_in_use())
    return for_each_cached_run(pages, visit) && !swap_in_use();
  return ask_page_map(pages, [&](Range run, bool) { visit(run); }) ||
         for_each_surveyed_run(pages, visit);
}

bool for_each_resident_run(Range pages, FunctionRef<void(Range)> visit) {
  if (can_list_cached_pages()) return for_each_cached_run(pages, visit);
  look_for_unseen_seccomp_filter();  // the allocator comes here between collections
  return ask_page_map(pages, [&](Range run, bool in_memory) {
    if (in_memory) visit(run);
  });
}

bool can_list_cached_pages() {
  enum class Verdict : uint8_t { unknown, works, useless };
  static constinit std::atomic<Verdict> verdict = Verdict::unknown;
  if (has_unread_seccomp_filter() || !seccomp_allows(SYS_mincore, {})) return false;
  if (verdict == Verdict::unknown) verdict = mincore_works() ? Verdict::works : Verdict::useless;
  return verdict == Verdict::works;
}

bool for_each_cached_run(Range pages, FunctionRef<void(Range)> visit) {
  if (!can_list_cached_pages()) return false;
  std::array<unsigned char, 4096> states;
  const size_t page = page_size();
  RunJoiner runs(visit);
  for (Address start = pages.begin; start < pages.end; start += states.size() * page) {
    const size_t count = std::min(states.size(), (pages.end - start) / page);
    if (failed(syscall(SYS_mincore, start, count * page, states.data()))) return false;
    for (size_t index = 0; index < count; ++index) {
      if ((states[index] & 1) != 0) runs.add({start + index * page, start + (index + 1) * page});
    }
  }
  return true;
}

bool swap_in_use() {
  struct sysinfo memory {};
  return failed(syscall(SYS_sysinfo, &memory)) || memory.freeswap != memory.totalswap;
}

}  // namespace msgc::os
