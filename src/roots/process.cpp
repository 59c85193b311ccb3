#include "roots/process.h"

#include <sys/mman.h>

#include <algorithm>
#include <atomic>

#include "arch/cpu.h"
#include "heap/pool.h"
#include "os/files/descriptors.h"
#include "os/libc.h"
#include "os/memory/array.h"
#include "os/memory/page_survey.h"
#include "os/memory/zone.h"
#include "os/threads/thread_count.h"
#include "roots/added_ranges.h"
#include "roots/advice.h"
#include "roots/kernel.h"
#include "roots/mapping_scanner.h"
#include "roots/protected_heap.h"
#include "roots/registers.h"
#include "roots/stacks.h"

namespace msgc::roots {
namespace {

constinit std::atomic<bool> switches_stacks{false};
constinit os::Array<const world::StoppedThread*> threads_by_stack;

constexpr size_t kAlwaysOffered = kMiB;

// Smaller mappings may be pieces of a runtime's heap, as V8's are, or the stacks of fibers. Those
// hold so little that to scan them later costs more than to scan them now. The first few tell.
class Density {
 public:
  void add(size_t size, size_t data) {
    size_ += size;
    data_ += data;
  }
  bool is_high() const { return data_ >= std::max(2 * kMiB, size_ / 4); }

 private:
  size_t size_ = 0;
  size_t data_ = 0;
};

class ProcessScan {
 public:
  ProcessScan(Visitor& visitor, Precision precision)
      : visitor_(visitor), scanner_(visitor), kernel_(visitor), precision_(precision) {}

  Skip run(const world::StoppedWorld& world) {
    if (const Skip skip = kernel_.scan_descriptors(world.threads().front().id); skip != Skip::none)
      return skip;
    threads_by_stack.clear();
    for (const world::StoppedThread& thread : world.threads()) {
      if (!threads_by_stack.push(&thread)) return Skip::out_of_memory;
      scan_registers(thread, visitor_);
    }
    std::sort(threads_by_stack.begin(), threads_by_stack.end(),
              [](auto* left, auto* right) { return left->stack_pointer < right->stack_pointer; });
    if (precision_ == Precision::at_exit) find_ended_threads();

    fail(skip_for_error(
        os::for_each_mapping(false, [&](const os::Mapping& mapping) { scan_mapping(mapping); })));
    if (heap_bytes_seen_ != heap::mapped_bytes()) fail(Skip::unreadable_memory);
    fail(lift_advice());
    for (const Range range : added_ranges()) {
      if (!scanner_.scan_carefully(range, {.kind = Origin::Kind::added_range, .name = {}})) {
        fail(Skip::unreadable_memory);
      }
    }
    return skip_ != Skip::none ? skip_ : kernel_.finish();
  }

 private:
  void fail(Skip reason) {
    if (skip_ == Skip::none) skip_ = reason;
  }

  // The kernel joins neighbouring mappings, so one can be part ours and part the program's.
  void scan_mapping(const os::Mapping& mapping) {
    kernel_.scan_mapping(mapping);
    Range rest = mapping.range;
    const auto leave_out = [&](Range ours) {
      if (!rest.overlaps(ours)) return;
      scan_around_stacks(mapping, {rest.begin, ours.begin});
      rest.begin = ours.end;
    };
    const Range library = os::library_image();
    const bool library_is_low = library.begin < os::metadata_regions().front().begin();
    if (library_is_low) leave_out(library);
    for (const os::Region& region : os::metadata_regions()) leave_out(region.range());
    heap::for_each_mapped_range([&](Range range) {
      const Range part = range.intersect(mapping.range);
      if (part.empty()) return;
      heap_bytes_seen_ += part.size();
      fail(expose_heap_pages(mapping, part, visitor_));
      leave_out(range);
    });
    if (!library_is_low) leave_out(library);
    scan_around_stacks(mapping, rest);
  }

  void scan_around_stacks(const os::Mapping& mapping, Range rest) {
    if (rest.empty()) return;
    const Origin plain{.kind = Origin::Kind::mapping, .name = mapping.name};
    const bool skips_dead = precision_ != Precision::cautious && !switches_stacks;
    for (; next_thread_ < threads_by_stack.size(); ++next_thread_) {
      const world::StoppedThread& thread = *threads_by_stack[next_thread_];
      const Address in_stack = thread.stack_pointer + arch::kRedZone;
      if (in_stack >= rest.end) break;
      if (in_stack < rest.begin) continue;
      const Stack stack = stack_of(thread, mapping);
      const Range used = rest.intersect({stack.pointer, stack.top});
      const Address bottom = std::max(stack.bottom, rest.begin);
      scan_maybe_later(mapping, {rest.begin, bottom}, plain);
      Origin dead = plain;
      dead.below_stack_pointer = !switches_stacks;
      if (!skips_dead) scan(mapping, {bottom, stack.pointer}, dead);
      scan(mapping, used,
           {.kind = Origin::Kind::stack, .thread = stack.thread, .name = mapping.name});
      rest.begin = used.end;
    }
    scan_maybe_later(mapping, rest, plain);
  }

  void scan_maybe_later(const os::Mapping& mapping, Range part, const Origin& origin) {
    const Range pages{align_up(part.begin, os::page_size()), align_down(part.end, os::page_size())};
    if (pages.empty() || pages.size() < kSmallestDeferred || !mapping.is_own_memory() ||
        (mapping.protection & PROT_READ) == 0) {
      return scan(mapping, part, origin);
    }
    if (pages.size() < kAlwaysOffered && !density_.is_high()) {
      const size_t before = scanner_.bytes_read();
      scan(mapping, part, origin);
      return density_.add(part.size(), scanner_.bytes_read() - before);
    }
    // A pointer may straddle the edge between a piece and its neighbour.
    size_t left = part.size();
    const auto scan_piece = [&](Range piece) {
      if (piece.empty()) return;
      left -= piece.size();
      scan(mapping, part.intersect({piece.begin - sizeof(Address), piece.end + sizeof(Address)}),
           origin);
    };
    scan_piece({part.begin, pages.begin});
    visitor_.visit_large(pages, scan_piece);
    scan_piece({pages.end, part.end});
    if (left != 0) scanner_.pass_over();
  }

  void find_ended_threads() {
    for_each_cached_stack([&](const CachedStack& stack) {
      const auto owns_it = [&](const world::StoppedThread* thread) {
        return stack.range.contains(thread->thread_pointer);
      };
      if (std::ranges::none_of(threads_by_stack, owns_it) && ended_stacks_.push(stack.range))
        visitor_.visit_word(stack.tls_vector, {.kind = Origin::Kind::mapping, .name = {}});
    });
  }

  void scan(const os::Mapping& mapping, Range part, const Origin& origin) {
    for (const Range ended : ended_stacks_) {
      if (!ended.overlaps(part)) continue;
      scan_whole(mapping, {part.begin, ended.begin}, origin);
      part.begin = ended.end;
    }
    scan_whole(mapping, part, origin);
  }

  void scan_whole(const os::Mapping& mapping, Range part, const Origin& origin) {
    if (part.empty() || skip_ != Skip::none) return;
    if (!scanner_.scan(mapping, part, origin)) fail(Skip::unreadable_memory);
  }

  Visitor& visitor_;
  MappingScanner scanner_;
  KernelScan kernel_;
  Precision precision_;
  Skip skip_ = Skip::none;
  size_t next_thread_ = 0;
  Density density_;
  os::ScopedArray<Range> ended_stacks_;
  size_t heap_bytes_seen_ = 0;
};

}  // namespace

Skip foresee_skip() {
  if (!os::scrambling_secret()) return Skip::unknown_libc;
  return os::has_proc() ? KernelScan::foresee() : Skip::no_proc;
}

Skip scan_process(const world::StoppedWorld& world, Visitor& visitor, Precision precision) {
  Skip skip = Skip::none;
  const auto scan = [&] { skip = ProcessScan(visitor, precision).run(world); };
  scan();
  if (skip == Skip::no_descriptors) os::with_private_descriptors(scan);
  return skip;
}

void before_resuming() {
  restore_advice();
  restore_heap_protection();
  os::forget_survey();
}

void note_stack_switching() { switches_stacks = true; }

}  // namespace msgc::roots
