#include "roots/advice.h"

#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include <algorithm>

#include "os/memory/address_map.h"
#include "os/memory/mappings.h"
#include "os/memory/pages.h"
#include "os/memory/zone.h"
#include "os/syscall.h"

namespace msgc::roots {
namespace {

// Linux 6.13.
constexpr int kInstallGuard = 102;
constexpr int kRemoveGuard = 103;

struct Opposites {
  int advice;
  int undoing;
};
constexpr auto kOpposites = std::to_array<Opposites>({
    {kInstallGuard, kRemoveGuard},
    {MADV_DONTFORK, MADV_DOFORK},
    {MADV_WIPEONFORK, MADV_KEEPONFORK},
    {MADV_DONTDUMP, MADV_DODUMP},
    {MADV_HUGEPAGE, MADV_NOHUGEPAGE},
    {MADV_MERGEABLE, MADV_UNMERGEABLE},
    {MADV_RANDOM, MADV_NORMAL},
    {MADV_SEQUENTIAL, MADV_NORMAL},
});

// A bit for each row of kOpposites, and above those one for each other sort. 0 if it does not last.
constexpr unsigned bit_of(Advice advice) {
  if (advice.sort != Advice::by_madvise) return 1U << (kOpposites.size() + advice.sort);
  for (size_t row = 0; row < kOpposites.size(); ++row) {
    if (kOpposites[row].advice == advice.detail) return 1U << row;
  }
  return 0;
}

struct Record {
  unsigned bits;
  int fault_descriptor;

  bool has(Advice advice) const { return (bits & bit_of(advice)) != 0; }
};

constinit os::AddressMap<Record> records;  // by block
constinit os::AddressMap<bool> guards;     // by page: whether its guard is lifted
constinit bool lost_a_guard = false;

long advise(Range pages, int advice) {
  return os::syscall(SYS_madvise, pages.begin, pages.size(), advice);
}

Range page_at(Address page) { return {page, page + os::page_size()}; }

// A page that a block shares with its neighbours keeps its advice, as on glibc.
Range whole_pages_of(const heap::Object& object) {
  return {align_up(object.begin, os::page_size()), align_down(object.bytes().end, os::page_size())};
}

void add_record(const heap::Object& object, Range pages, Advice advice) {
  Record* record = records.find(object.begin);
  if (record == nullptr) record = records.insert(object.begin, {});
  if (record != nullptr) {
    record->bits |= bit_of(advice);
    if (advice.sort == Advice::fault_handler) record->fault_descriptor = advice.detail;
    heap::watch(object);
  }
  if (!advice.installs_guard()) return;
  for (Address page = pages.begin; page < pages.end; page += os::page_size())
    lost_a_guard |= record == nullptr || guards.insert(page, false) == nullptr;
}

bool undo(Range pages, const Record& record) {
  if (record.has({Advice::seal})) return false;
  if (record.has({Advice::lock})) os::syscall(SYS_munlock, pages.begin, pages.size());
  if (record.has({Advice::protection})) {
    const bool executable = os::region(os::RegionName::heap).is_executable();
    // This also finds a seal that no wrapper saw.
    if (os::set_protection(pages, PROT_READ | PROT_WRITE | (executable ? PROT_EXEC : 0)) == -EPERM)
      return false;
  }
  if (record.has({Advice::fault_handler})) {
    uffdio_range range{pages.begin, pages.size()};
    os::syscall(SYS_ioctl, record.fault_descriptor, UFFDIO_UNREGISTER, &range);
  }
  bool replaced = record.has({Advice::remapping});
  for (const auto [advice, undoing] : kOpposites) {
    // In a child, MADV_DONTFORK has left a hole.
    if (record.has({Advice::by_madvise, advice})) replaced |= advise(pages, undoing) == -ENOMEM;
  }
  if (replaced) os::region(os::RegionName::heap).map_afresh(pages);
  if (!record.has({Advice::by_madvise, kInstallGuard})) return true;
  for (Address page = pages.begin; page < pages.end; page += os::page_size()) guards.erase(page);
  return true;
}

// The handler is stopped with the rest of the program, so a missing page would never come.
bool awaits_a_handler() {
  Range handled{UINTPTR_MAX, 0};
  records.for_each([&](Address block, const Record& record) {
    if (!record.has({Advice::fault_handler})) return;
    handled = {std::min(handled.begin, block),
               std::max(handled.end, heap::find_object(block).bytes().end)};
  });
  if (handled.empty()) return false;
  const std::optional<os::MappingDetails> details = os::details_of(handled);
  return !details || details->serves_missing_pages;
}

}  // namespace

bool Advice::lasts() const { return bit_of(*this) != 0; }

bool Advice::installs_guard() const { return sort == by_madvise && detail == kInstallGuard; }

bool Advice::needs_stopped_world() const {
  if (sort != by_madvise) return sort != lock;
  return detail == kInstallGuard || detail == MADV_DONTFORK || detail == MADV_WIPEONFORK;
}

void note_advice(Range pages, Advice advice) {
  for (Address page = pages.begin; page < pages.end && heap::contains(page);) {
    const heap::Object object = heap::find_object(page);
    const Range covered = whole_pages_of(object).intersect({page, pages.end});
    if (!covered.empty()) add_record(object, covered, advice);
    page = std::max(page + os::page_size(), covered.end);
  }
}

bool has_advice(const heap::Object& object) { return records.find(object.begin) != nullptr; }

bool end_advice(const heap::Object& object) {
  const Record* const record = records.find(object.begin);
  if (record == nullptr) return true;
  if (!undo(whole_pages_of(object), *record)) return false;
  records.erase(object.begin);
  return true;
}

void end_advice_if(FunctionRef<bool(const heap::Object&)> is_dead, Visitor& keeper) {
  records.erase_if([&](Address block, const Record& record) {
    const heap::Object object = heap::find_object(block);
    if (!object) return true;
    if (!is_dead(object)) return false;
    if (undo(whole_pages_of(object), record)) return true;
    keeper.visit_word(block, {Origin::Kind::kernel, 0, "seal"});
    return false;
  });
}

Skip lift_advice() {
  if (lost_a_guard) return Skip::out_of_memory;
  if (awaits_a_handler()) return Skip::unreadable_memory;
  const bool kernel_has_guards = guards.size() != 0 && advise({}, kRemoveGuard) != -EINVAL;
  if (!kernel_has_guards) return Skip::none;
  bool readable = true;
  // The program may have removed a guard, and that page must keep its contents.
  guards.for_each([&](Address page, bool& lifted) {
    const long trial = lifted ? 0 : advise(page_at(page), MADV_POPULATE_READ);
    if (trial == 0) return;
    lifted = trial == -EFAULT && advise(page_at(page), kRemoveGuard) == 0;
    readable &= lifted;
  });
  return readable ? Skip::none : Skip::unreadable_memory;
}

void restore_advice() {
  guards.for_each([](Address page, bool& lifted) {
    if (std::exchange(lifted, false)) advise(page_at(page), kInstallGuard);
  });
}

}  // namespace msgc::roots
