#include "roots/mapping_scanner.h"

#include <sys/mman.h>

#include <algorithm>

#include "os/pages.h"
#include "os/zone.h"

namespace msgc::roots {
namespace {

// When the kernel cannot say which pages of a mapping hold data, all of it is read, up to this.
constexpr size_t kMaxBlindRead = kGiB;
// A shared file up to this size is simply read.
constexpr size_t kSmallFile = 16 * kMiB;

bool starts_with_any(std::string_view name, std::initializer_list<std::string_view> prefixes) {
  return std::any_of(prefixes.begin(), prefixes.end(),
                     [&](std::string_view prefix) { return name.starts_with(prefix); });
}

// Memory with no disk behind it: a page that is neither in memory nor in swap was never written.
bool is_shared_memory(const os::Mapping& mapping) {
  return !mapping.has_file ||
         starts_with_any(mapping.name, {"/dev/zero", "/dev/shm/", "/dev/hugepages/", "/memfd:",
                                        "/SYSV", "/anon_hugepage", "/secretmem", "[anon_shmem:"});
}

// Reading a device's memory can have effects.
bool is_device_or_kernel(const os::Mapping& mapping) {
  if (mapping.has_file && is_shared_memory(mapping)) return false;
  return starts_with_any(mapping.name,
                         {"/dev/", "/sys/", "/proc/", "/dmabuf", "/[aio]",
                          "anon_inode:", "socket:", "[vvar", "[vdso]", "[vsyscall]", "[uprobes]"});
}

// The kernel refuses this for a file that was opened for reading only.
bool was_ever_writable(const os::Mapping& mapping) {
  if ((mapping.protection & PROT_WRITE) != 0) return true;
  const long result = set_protection(mapping.range, PROT_READ | PROT_WRITE);
  if (!os::failed(result)) set_protection(mapping.range, mapping.protection);
  return result != -EACCES;
}

// What is missing from a sparse file's mapping is holes, if the file has no more data than is in
// memory. The file is never opened: closing it again would drop the program's locks on it.
bool may_have_evicted_pages(const os::Mapping& mapping) {
  if (mapping.range.size() <= kSmallFile) return true;
  size_t resident = 0;
  os::for_each_resident_run(mapping.range, [&](Range run) { resident += run.size(); });
  return resident != mapping.range.size() &&
         os::stored_bytes(mapping).value_or(SIZE_MAX) > resident;
}

}  // namespace

long set_protection(Range pages, int protection) {
  return os::syscall(SYS_mprotect, pages.begin, pages.size(), protection);
}

MappingScanner::MappingScanner(Visitor& visitor)
    : visitor_(visitor),
      reader_(visitor),
      can_scan_(page_map_.can_scan()),
      swap_in_use_(os::swap_in_use()) {}

bool MappingScanner::scan(const os::Mapping& mapping, Range part, const Origin& origin) {
  if (is_device_or_kernel(mapping)) return true;
  const bool hidden = (mapping.protection & PROT_READ) == 0;
  bool exposed = false;
  bool complete = true;
  Range previous;
  const auto visit_run = [&](Range run, bool safe_to_touch) {
    if (hidden && !exposed) {
      exposed = !os::failed(set_protection(mapping.range, mapping.protection | PROT_READ));
      complete &= exposed;
      if (!exposed) return;
    }
    run = run.intersect(part);
    if (run.begin == std::exchange(previous, run).end) {  // a pointer may straddle the two runs
      complete &= reader_.visit({run.begin - 8, std::min(run.begin + 8, run.end)}, origin);
    }
    if (safe_to_touch) {
      visitor_.visit(run, origin);
    } else {
      complete &= reader_.visit(run, origin);
    }
  };
  const Range pages{align_down(part.begin, os::page_size()), align_up(part.end, os::page_size())};
  const bool listed = mapping.shared ? for_each_shared_run(mapping, pages, visit_run)
                                     : for_each_private_run(mapping, pages, visit_run);
  if (exposed) set_protection(mapping.range, mapping.protection);
  return listed && complete;
}

// Only a page that the process has written can hold one of its pointers.
bool MappingScanner::for_each_private_run(const os::Mapping& mapping, Range pages,
                                          RunVisitor visit) {
  if (!can_scan_ && !mapping.has_private_pages && !mapping.has_swapped_pages) return true;
  if (page_map_.ok() && page_map_.for_each_private_run(pages, can_scan_, visit)) return true;
  if (can_scan_) return false;
  // What is in memory for a file includes pages that were never copied, and these can vanish.
  const auto visit_resident = [&](Range run) { visit(run, !mapping.has_file); };
  if (!mapping.has_swapped_pages && os::for_each_resident_run(pages, visit_resident)) return true;
  if (pages.size() > kMaxBlindRead) return false;
  visit(pages, false);
  return true;
}

// A shared page can hold data without being in this process's page tables, as after a fork, and
// another process can truncate it away at any time.
bool MappingScanner::for_each_shared_run(const os::Mapping& mapping, Range pages,
                                         RunVisitor visit) {
  const bool in_memory = is_shared_memory(mapping);
  if (!in_memory && !was_ever_writable(mapping)) return true;
  const bool secret = mapping.name.starts_with("/secretmem");  // the kernel cannot copy it
  const bool read_all = in_memory ? mapping.has_swapped_pages : may_have_evicted_pages(mapping);
  if (!read_all && os::for_each_resident_run(pages, [&](Range run) { visit(run, secret); }))
    return true;
  if (pages.size() > kMaxBlindRead) return false;
  visit(pages, secret);
  return true;
}

}  // namespace msgc::roots
