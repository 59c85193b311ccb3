#include "os/pages.h"

#include <sys/mman.h>
#include <sys/sysinfo.h>

#include <algorithm>
#include <array>

#include "os/syscall.h"
#include "os/zone.h"

namespace msgc::os {

bool release_pages(Range pages) {
  return !failed(syscall(SYS_madvise, pages.begin, pages.size(), MADV_DONTNEED));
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

bool for_each_resident_run(Range pages, FunctionRef<void(Range)> visit) {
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
