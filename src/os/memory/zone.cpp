#include "os/memory/zone.h"

#include <sys/auxv.h>
#include <sys/mman.h>

#include <array>

#include "os/syscall.h"

// From the linker.
extern "C" MSGC_INTERNAL const char __ehdr_start[], __bss_start[], _end[];

namespace msgc::os {
namespace {

constexpr size_t kRegionCount = static_cast<size_t>(RegionName::heap) + 1;
constexpr size_t kTableCapacity = 16 * kGiB;
constexpr size_t kMetadataCapacity = 512 * kGiB;
constexpr Address kHeapWindow = Address{0xc0} << 32;
constexpr size_t kMaxSlide = (size_t{1} << kHeapWindowBits) - kMaxHeapSize;

// Byte 5 of a zone's addresses: above V8's random hints, and below position-independent programs.
constexpr Address kFirstZone = 0x41;
constexpr Address kZoneCount = 15;

constinit std::array<Region, kRegionCount> regions;
constinit int owner = 0;  // the process that claimed or adopted the zone
constinit size_t system_page_size = 0;
constinit volatile bool* is_original = nullptr;  // on a page that a fork wipes

// Follows the kernel's own randomisation, so it is off under a debugger. AT_RANDOM is left alone
// because libc's secrets come from it.
uint64_t layout_entropy() {
  const uint64_t mixed = (address_of(&regions) ^ getauxval(AT_EXECFN) << 20) * 0x9e3779b97f4a7c15;
  return mixed >> 32;
}

// Linux refuses to make, or to fork, one ordinary mapping that is larger than the machine's memory.
// A region grows into one mapping, holes and all, so it is exempted by MAP_NORESERVE. This keeps
// the check for a single request, which glibc's malloc would be refused.
bool system_would_grant(size_t length) {
  if (length < 256 * kMiB) return true;
  const long trial =
      syscall(SYS_mmap, 0, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return !failed(trial) && !failed(syscall(SYS_munmap, trial, length));
}

}  // namespace

long Region::map(Range pages, int placement) const {
  const int protection = PROT_READ | PROT_WRITE | (executable_ ? PROT_EXEC : 0);
  return syscall(SYS_mmap, pages.begin, pages.size(), protection,
                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | placement, -1, 0);
}

void Region::map_afresh(Range pages) const {
  if (!failed(map(pages, MAP_FIXED)))
    syscall(SYS_madvise, pages.begin, pages.size(), MADV_NOHUGEPAGE);
}

Region::Growth Region::grow_to(size_t size) {
  size = align_up(size, page_size());
  if (size <= size_) return Growth::done;
  if (size > capacity_) return Growth::refused;
  const Address start = begin_ + size_;
  const size_t length = size - size_;
  if (!system_would_grant(length)) return Growth::refused;
  const long mapped = map({start, start + length}, MAP_FIXED_NOREPLACE);
  if (failed(mapped)) return mapped == -EEXIST ? Growth::occupied : Growth::refused;
  if (static_cast<Address>(mapped) != start) {  // an old kernel took the address as a hint
    syscall(SYS_munmap, mapped, length);
    return Growth::occupied;
  }
  // Huge pages are chosen one by one (see populate_huge_page), never by the kernel.
  if (length >= kHugePageSize || size_ != 0) syscall(SYS_madvise, start, length, MADV_NOHUGEPAGE);
  store_relaxed(size_, size);
  return Growth::done;
}

void Region::shrink_to(size_t size) {
  if (!failed(syscall(SYS_munmap, begin_ + size, size_ - size))) store_relaxed(size_, size);
}

bool claim_zone() {
  if (regions[0].size() != 0) return true;
  // The static tables are large and sparse, and some systems use huge pages wherever they can.
  const Address tables = align_up(address_of(__bss_start), page_size());
  syscall(SYS_madvise, tables, address_of(_end) - tables, MADV_NOHUGEPAGE);
  const uint64_t entropy = layout_entropy();
  // The low 32 bits of heap addresses start far from 0, or small numbers would pass for them.
  const size_t slide =
      (align_down(entropy * kHugePageSize % kMaxSlide, kHugePageSize) & ~(2 * kGiB)) + kGiB;
  for (Address attempt = 0; attempt < kZoneCount; ++attempt) {
    const Address zone = (kFirstZone + ((entropy >> 16) + attempt) % kZoneCount) << 40;
    for (size_t index = 0; index < kRegionCount; ++index) {
      regions[index].begin_ = zone + (index + 1) * kTableCapacity + slide;
      regions[index].capacity_ = kTableCapacity;
    }
    region(RegionName::metadata).capacity_ = kMetadataCapacity;
    region(RegionName::heap).begin_ = zone + kHeapWindow + slide;
    region(RegionName::heap).capacity_ = kMaxHeapSize;

    // The zone's first page is the flag by which a second copy of the core sees that it is taken.
    Region flag;
    flag.begin_ = zone;
    flag.capacity_ = page_size();
    const Region::Growth claimed = flag.grow_to(page_size());
    if (claimed == Region::Growth::refused) return false;
    if (claimed != Region::Growth::done) continue;
    if (!failed(syscall(SYS_madvise, zone, page_size(), MADV_WIPEONFORK)))
      is_original = pointer_to<volatile bool>(zone);
    adopt_zone();
    return regions[0].grow_to(1) == Region::Growth::done;
  }
  return false;
}

bool zone_was_copied() { return is_original != nullptr && !*is_original; }

void adopt_zone() {
  if (is_original != nullptr) *is_original = true;
  owner = process_id();
}

// Where no page is wiped at a fork, a copy that nobody has adopted is taken for a borrower.
bool borrows_parents_memory() {
  const int process = process_id();
  return !zone_was_copied() && process > 0 && process != owner;
}

Region& region(RegionName name) { return regions[static_cast<size_t>(name)]; }

std::span<const Region> metadata_regions() { return {regions.data(), kRegionCount - 1}; }

Range library_image() { return {address_of(__ehdr_start), address_of(_end)}; }

bool release_pages(Range pages) {
  return !failed(syscall(SYS_madvise, pages.begin, pages.size(), MADV_DONTNEED));
}

size_t page_size() {
  if (system_page_size == 0) system_page_size = getauxval(AT_PAGESZ);
  return system_page_size;
}

}  // namespace msgc::os
