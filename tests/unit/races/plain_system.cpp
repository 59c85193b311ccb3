// Stands in for the zone, whose addresses ThreadSanitizer keeps for itself, and for what needs
// /proc, signals or seccomp.
#include <sys/mman.h>
#include <unistd.h>

#include <array>

#include "os/clock.h"
#include "os/memory/pages.h"
#include "os/memory/zone.h"
#include "os/sandbox/filters.h"
#include "os/threads/no_stop.h"

namespace msgc::os {
namespace {

constexpr size_t kCapacity = kGiB;
std::array<Region, static_cast<size_t>(RegionName::heap) + 1> regions;

}  // namespace

Region::Growth Region::grow_to(size_t size) {
  if (size > capacity_) return Growth::refused;
  if (size > size_) store_relaxed(size_, size);
  return Growth::done;
}

void Region::shrink_to(size_t size) { store_relaxed(size_, size); }

bool claim_zone() {
  for (Region& each : regions) {
    if (each.begin_ != 0) continue;
    void* const memory = mmap(nullptr, kCapacity + kHugePageSize, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (memory == MAP_FAILED) return false;
    each.begin_ = align_up(address_of(memory), kHugePageSize);
    each.capacity_ = kCapacity;
  }
  return true;
}

Region& region(RegionName name) { return regions[static_cast<size_t>(name)]; }
bool release_pages(Range pages) {
  return madvise(pointer_to(pages.begin), pages.size(), MADV_DONTNEED) == 0;
}
void populate_huge_page(Address /*owned*/) {}
bool for_each_resident_run(Range /*pages*/, FunctionRef<void(Range)> /*visit*/) { return false; }
constinit thread_local StopDeferral stop_deferral{};
void deliver_owed_stop() {}
uint64_t now() { return 0; }
size_t page_size() { return getpagesize(); }
bool filters_allow(long /*number*/, const arch::SyscallArguments& /*arguments*/,
                   Address /*caller*/) {
  return true;
}

}  // namespace msgc::os
