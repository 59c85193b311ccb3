// Where the library's memory goes in the address space.
//
// Nothing is reserved ahead of use, so RLIMIT_AS, mlockall and strict overcommit see only what is
// needed. The library instead claims a terabyte, its zone, that neither the kernel nor the common
// runtimes choose by themselves, and grows each of its regions upward from a fixed place in it.
//
// In memory, bytes 4 and 5 of a heap address are a byte from 0xc0 up and then an ASCII letter.
// That pair occurs in no valid UTF-8, small integer or common double, and one vector comparison
// finds it at any alignment.
#pragma once

#include <span>

#include "base/base.h"

namespace msgc::os {

// The heap lies in one aligned window of this many address bits.
inline constexpr unsigned kHeapWindowBits = 38;
inline constexpr size_t kMaxHeapSize = 240 * kGiB;
inline constexpr size_t kHugePageSize = 2 * kMiB;

enum class RegionName : uint8_t {
  units,
  blocks,
  marks,
  notes,
  slot_data,
  fast_classes,
  pool,
  metadata,
  heap
};

// Memory that is mapped from its start up to its size. The caller serialises changes.
class Region {
 public:
  Address begin() const { return begin_; }
  size_t size() const { return load_relaxed(size_); }
  Range range() const { return {begin_, begin_ + size()}; }

  enum class Growth : uint8_t { done, refused, occupied };
  Growth grow_to(size_t size);
  void shrink_to(size_t size);
  // Puts new, empty pages in the place of whatever the program has made of these, even a hole.
  void map_afresh(Range pages) const;
  // Steps over `bytes` in which the program has a mapping of its own.
  void skip(size_t bytes) { store_relaxed(size_, size_ + bytes); }
  // For what is mapped from now on.
  void allow_execution() { executable_ = true; }
  bool is_executable() const { return executable_; }

 private:
  friend bool claim_zone();

  long map(Range pages, int placement) const;

  Address begin_ = 0;
  size_t size_ = 0;
  size_t capacity_ = 0;
  bool executable_ = false;
};

// Returns false if the system gives no memory. Later calls do nothing.
bool claim_zone();

Region& region(RegionName name);

// Whether this process got its memory as a copy, by any sort of fork, since the zone was claimed or
// adopt_zone was last called. The child of a vfork shares its parent's.
bool zone_was_copied();
void adopt_zone();
bool borrows_parents_memory();

// Every region but the heap, in order of address.
std::span<const Region> metadata_regions();

// The library's own code and static data.
Range library_image();

size_t page_size();
// The pages read as zero afterwards, unless this returns false, as it does for locked ones.
bool release_pages(Range pages);

}  // namespace msgc::os
