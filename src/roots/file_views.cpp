#include "roots/file_views.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <atomic>
#include <span>

#include "os/memory/zone.h"
#include "os/syscall.h"

namespace msgc::roots {
namespace {

// Smaller views are cheap to scan, and would crowd out the others.
constexpr size_t kLargeView = kMiB;

template <typename Entry, size_t kCapacity>
class Ring {
 public:
  Entry& next() { return entries_[count_++ % kCapacity]; }
  std::span<Entry> used() { return {entries_.data(), std::min(count_.load(), kCapacity)}; }

 private:
  std::array<Entry, kCapacity> entries_{};
  std::atomic<size_t> count_ = 0;
};

constexpr uint64_t kBeingFilled = UINT64_MAX;

struct View {
  Range pages;
  std::atomic<uint64_t> inode;  // 0 once the entry is void
};

// Files are known by inode alone: on overlays and btrfs, stat and the map name different devices.
constinit Ring<std::atomic<uint64_t>, 1024> writable_files;
constinit Ring<View, 256> read_only_views;

bool is_writable_file(uint64_t inode) {
  return std::ranges::any_of(writable_files.used(), [&](auto& known) { return known == inode; });
}

void add_writable_file(uint64_t inode) {
  if (!is_writable_file(inode)) writable_files.next() = inode;
  for (View& view : read_only_views.used()) {
    if (view.inode == inode) view.inode = 0;
  }
}

void add_read_only_view(Range pages, uint64_t inode) {
  note_unmapped_pages(pages);
  if (is_writable_file(inode)) return;
  // A view that is made again and again must not push out one that stays.
  View* place = nullptr;
  for (View& view : read_only_views.used()) {
    uint64_t expected = 0;
    if (place == nullptr && view.inode.compare_exchange_strong(expected, kBeingFilled))
      place = &view;
  }
  if (place == nullptr) place = &read_only_views.next();
  place->inode = kBeingFilled;
  place->pages = pages;
  place->inode = inode;
}

}  // namespace

void note_shared_view(Range pages, int descriptor, bool writable) {
  struct stat status {};
  if (!writable && pages.size() < kLargeView) return;
  if (os::failed(os::syscall(SYS_newfstatat, descriptor, "", &status, AT_EMPTY_PATH))) return;
  writable ? add_writable_file(status.st_ino) : add_read_only_view(pages, status.st_ino);
}

void note_moved_view(Address from, Range to) {
  for (View& view : read_only_views.used()) {
    const uint64_t inode = view.inode;
    if (inode != 0 && view.pages.contains(from)) return add_read_only_view(to, inode);
  }
}

void note_unmapped_pages(Range pages) {
  for (View& view : read_only_views.used()) {
    if (view.pages.overlaps(pages)) view.inode = 0;
  }
}

void note_writable_pages(Range pages) {
  for (View& view : read_only_views.used()) {
    const uint64_t inode = view.inode;
    if (inode != 0 && view.pages.overlaps(pages)) add_writable_file(inode);
  }
}

bool file_was_writable(const os::Mapping& mapping) { return is_writable_file(mapping.inode); }

bool view_was_never_writable(const os::Mapping& mapping) {
  return std::ranges::any_of(read_only_views.used(), [&](const View& view) {
    return view.inode == mapping.inode && view.pages.contains(mapping.range.begin) &&
           view.pages.contains(mapping.range.end - os::page_size());
  });
}

}  // namespace msgc::roots
