#include "collector/allocation/allocation.h"

#include <cstring>

#include "collector/allocation/misuse.h"
#include "collector/allocation/stale_words.h"
#include "heap/bins.h"
#include "heap/growth.h"
#include "heap/large.h"
#include "heap/lookup.h"
#include "heap/pool.h"
#include "heap/small.h"
#include "heap/thread_heap.h"
#include "os/diagnostics.h"
#include "os/limits/limits.h"
#include "os/memory/pages.h"

namespace msgc::collector {

constinit thread_local size_t bytes_before_sample = 0;

namespace {

constinit Sampler* sampler = nullptr;
constinit bool clears_blocks = false;
// A watched object closes free's fast path for its whole block, so samples get blocks of their own.
constinit heap::Kind sampled_kind = heap::kMallocKind;
constinit std::atomic<size_t> bytes_since_stress{0};

struct Sampling {
  size_t bytes_left_under_stress;  // when no allocation may take a short cut
  bool has_interval;
  bool busy;
};
constinit thread_local Sampling sampling{};

size_t with_spare(Collector& collector, size_t size) {
  return size + collector.settings().spare_bytes;
}

// The last try, which needs less evidence, is not risked for a request that it could not help.
bool is_hopeless(Collector& collector, size_t refused_size) {
  if (collector.settings().max_heap != 0) return refused_size > collector.settings().max_heap;
  return refused_size >
         heap::mapped_bytes() + os::address_space_room().value_or(0) + os::kHugePageSize;
}

// Alignment can put the spare byte in pages of its own. Those take no memory, for as long as nobody
// writes to them and they are part of no huge page.
void* allocate_aligned_slot(const Request& request, heap::SizeClass size_class, size_t limit) {
  const size_t size = heap::kLayouts[size_class].size;
  const size_t used = align_up(request.size, kSmallestPage);
  std::optional<heap::SmallPagesOnly> small_pages;
  if (size - used >= size / 5) small_pages.emplace();
  void* const slot = heap::allocate_small(request.kind, size_class, limit);
  if (slot == nullptr || !request.zeroed) return slot;
  const std::span rest(static_cast<const char*>(slot) + used, size - used);
  const bool rest_is_zero =
      rest.empty() ||
      (rest[0] == 0 && std::memcmp(rest.data(), rest.data() + 1, rest.size() - 1) == 0);
  return std::memset(slot, 0, rest_is_zero ? used : size);
}

void* allocate_from_heap(Collector& collector, const Request& request) {
  const size_t size = with_spare(collector, request.size);
  const heap::SizeClass size_class = heap::class_for(size, request.alignment);
  const auto attempt = [&](size_t limit) {
    if (size_class == heap::kLargeClass) {
      return heap::allocate_large(size, request.alignment, request.kind, request.zeroed, limit);
    }
    if (request.alignment >= kSmallestPage)
      return allocate_aligned_slot(request, size_class, limit);
    void* const slot = heap::allocate_small(request.kind, size_class, limit);
    if (slot != nullptr && request.zeroed && !heap::kind_traits[request.kind].cleared) {
      std::memset(slot, 0, heap::kLayouts[size_class].size);
    }
    return slot;
  };
  if (void* const object = collector.with_pacing(request.size, attempt)) return object;
  if (is_hopeless(collector, request.size)) return nullptr;
  collector.evidence().note_refusal(request.size);
  // The judge reclaims what it has let go at two looks, and the next sweep what observers watch.
  for (int look = 0; look < 3; ++look) {
    const CycleInfo cycle = collector.collect(Trigger::exhaustion);
    if (void* const object = attempt(collector.heap_cap())) return object;
    if (!cycle.judged || cycle.unreachable_bytes <= cycle.held_bytes) break;
  }
  collector.trim();  // which may unmap the heap's top, and so make room for the tables
  return attempt(collector.heap_cap());
}

// The program will blame the system, and its user may have forgotten the option.
void explain_failure(Collector& collector, size_t size) {
  constinit static std::atomic<bool> explained{false};
  const size_t cap = os::options().max_heap;
  const size_t needed = heap::pool_usage().in_use + size + kMiB;  // a new block of slots, at most
  if (cap == 0 || cap != collector.settings().max_heap || needed <= cap || explained.exchange(true))
    return;
  os::warn((Text() << "an allocation of " << size << " bytes failed because of max_heap=" << cap)
               .view());
}

void count_for_stress(Collector& collector, size_t size) {
  const size_t interval = os::options().stress;
  if (interval == 0 ||
      bytes_since_stress.fetch_add(size, std::memory_order_relaxed) + size < interval)
    return;
  if (bytes_since_stress.exchange(0) >= interval) collector.collect(Trigger::stress);
}

size_t& bytes_left() {
  size_t& left = os::options().stress == 0 ? bytes_before_sample : sampling.bytes_left_under_stress;
  if (!std::exchange(sampling.has_interval, true)) left = sampler->next_interval();
  return left;
}

Request adapt_to_sampler(Request request) {
  if (sampler == nullptr) return request;
  request.zeroed |= clears_blocks;
  if (request.kind == heap::kMallocKind && request.size >= bytes_left())
    request.kind = sampled_kind;
  return request;
}

void count_for_sampler(void* object, size_t size) {
  if (sampler == nullptr || sampling.busy) return;
  const int saved_errno = errno;
  sampling.busy = true;
  size_t& left = bytes_left();
  if (size < left) {
    left -= size;
  } else {
    sampler->on_sample(object, size);
    left = sampler->next_interval();
  }
  sampling.busy = false;
  errno = saved_errno;
}

__attribute__((noinline)) void* allocate_slowly(Collector& collector, const Request& request) {
  count_for_stress(collector, std::max(request.size, heap::kGranule));
  Request adapted = adapt_to_sampler(request);
  adapted.zeroed |= take_due_clearing(request.size);
  void* const object = allocate_from_heap(collector, adapted);
  if (collector.settings().may_hide_pointers) schedule_clearing();
  if (object == nullptr) explain_failure(collector, request.size);
  if (object != nullptr) count_for_sampler(object, request.size);
  collector.scavenge_now_and_then();
  return object;
}

void forget_notes(Collector& collector, const heap::Object& object) {
  if (!heap::may_have_notes(object) || !heap::unwatch(object)) return;
  const int saved_errno = errno;
  collector.observers().for_each([&](Observer& observer) { observer.on_free(object); });
  errno = saved_errno;
}

bool has_altered_pages(Collector& collector, const heap::Object& object) {
  bool altered = false;
  if (heap::is_watched(object))
    collector.observers().for_each(
        [&](Observer& observer) { altered |= observer.has_altered_pages(object); });
  return altered;
}

void free_object(Collector& collector, const heap::Object& object) {
  forget_notes(collector, object);
  if (heap::is_watched(object)) [[unlikely]]
    return;
  if (heap::is_large(object)) {
    heap::free_large(object);
    // As on glibc, the address space must then serve the program's own mappings and threads.
    if (object.size >= 16 * kMiB && os::has_address_limit()) heap::release_idle_units();
  } else if (heap::free_small(object)) {
    return;
  }
  if (const Address twice = heap::take_doubly_freed()) [[unlikely]]
    report_free_slot(collector, twice, "free");
  collector.scavenge_now_and_then();
}

// A block that has grown will probably grow again, and its neighbour may be in the way. Pages that
// it never uses cost nothing, unless a limit counts them. A sampler is told the size that the
// program asked for.
size_t with_room_to_grow(Collector& collector, const heap::Object& old, size_t size) {
  constexpr size_t kFrom = 16 * kKiB;
  if (size < old.size || old.size < kFrom || sampler != nullptr) return size;
  if (heap::is_large(old)) {
    const bool limited =
        collector.settings().max_heap != 0 || old.size > kGiB || os::has_address_limit();
    return limited || !collector.settings().may_hide_pointers
               ? size
               : std::max(size, old.size + old.size / 2);
  }
  return std::max(size, old.size + old.size * 3 / 4 - collector.settings().spare_bytes);
}

constexpr size_t kMoveInStepsFrom = 32 * kMiB;

// Copying a large block whole would bring in the pages that were never touched, and have it in
// memory twice. `to` is zeroed.
void move_in_steps(void* to, const heap::Object& from, size_t size) {
  constexpr size_t kStep = 8 * kMiB;
  const Range wanted{from.begin, from.begin + size};
  const auto copy = [&](Range run) {
    run = run.intersect(wanted);
    std::memcpy(static_cast<char*>(to) + (run.begin - from.begin), pointer_to(run.begin),
                run.size());
  };
  for (Address begin = from.begin; begin < wanted.end; begin += kStep) {
    const Range pages{begin, std::min(begin + kStep, align_up(wanted.end, os::page_size()))};
    if (!os::for_each_data_run(pages, copy)) copy(pages);
    os::release_pages(pages);
  }
}

// Sizes past the fast path's table, and all sizes while a sampler counts them, have bins too.
void* allocate_untagged(Collector& collector, const Request& request) {
  const bool counted = sampler != nullptr;
  const size_t size = with_spare(collector, request.size);
  if (size <= heap::kMaxSmallSize && request.alignment <= heap::kGranule && !request.zeroed &&
      (!counted || request.size < bytes_before_sample)) {
    heap::ThreadHeap* const own =
        counted ? heap::this_thread.freeing : heap::this_thread.allocating;
    if (void* const slot = own->kinds[request.kind].bins[heap::class_for(size)].pop()) {
      if (counted) bytes_before_sample -= request.size;
      return slot;
    }
  }
  return allocate_slowly(collector, request);
}

// sites::kNoSite for an object that is not to have one.
MSGC_INLINE sites::SiteId site_for(Collector& collector, heap::Kind kind, bool large) {
  if (!heap::kind_traits[kind].tagged ||
      !(collector.evidence().is_recording() || (large && collector.settings().needs_evidence)))
    return sites::kNoSite;
  return collector.evidence().find_site(arch::calling_frame());
}

// Recording may have begun since site_for, and the slot have had a tag since.
void tag(Collector& collector, void* pointer, sites::SiteId site) {
  if (site == sites::kNoSite && !collector.evidence().is_recording()) return;
  const heap::Object object =
      heap::slot_at(address_of(pointer), heap::unit_at(address_of(pointer)));
  if (heap::kind_traits[object.kind].tagged) heap::set_tag(object, site);
}

}  // namespace

void* allocate(Collector& collector, const Request& request) {
  collector.ensure_started();
  if (request.size > os::kMaxHeapSize || request.alignment > os::kMaxHeapSize) return nullptr;
  const bool large = with_spare(collector, request.size) > heap::kMaxSmallSize ||
                     request.alignment > heap::kUnitSize;
  const sites::SiteId site = site_for(collector, request.kind, large);
  // A list of leaks sets such blocks apart, for which they must be found unreachable.
  const auto lists_leaks = [](const os::Options& options) {
    return options.keep_leaks && options.report != nullptr && !options.check;
  };
  if (site == sites::kKeptSite && !lists_leaks(os::options()))
    return allocate_untagged(collector,
                             {request.size, heap::kKeptKind, request.alignment, request.zeroed});
  if (request.alignment > heap::kGranule) collector.evidence().note_slack(site);
  void* const object = allocate_untagged(collector, request);
  if (object == nullptr) return nullptr;
  if (!large && heap::unit_at(address_of(object)).kind == heap::kMallocKind)
    heap::without_stamp(object);
  tag(collector, object, site == sites::kKeptSite ? sites::kNoSite : site);
  return object;
}

heap::Object claim(Collector& collector, void* pointer, const char* function) {
  const Address address = address_of(pointer);
  const heap::Unit unit = heap::unit_at(address);
  const heap::Object object = unit.block != 0 ? heap::slot_at(address, unit) : heap::Object{};
  if (object && object.begin != address) [[unlikely]]
    report_interior_pointer(address, object, function);
  if (object && heap::is_allocated(object)) [[likely]] {
    if (heap::was_just_freed(object)) [[unlikely]]
      report_double_free(address, function);
    if (!heap::may_have_notes(object)) [[likely]]
      return object;
    notice_if_unreachable(collector, object, function);
    return heap::is_allocated(object) ? object : heap::Object{};
  }
  report_free_slot(collector, address, function);
  return {};
}

void free(Collector& collector, void* pointer) {
  if (const heap::Object object = claim(collector, pointer, "free")) free_object(collector, object);
}

void free(Collector& collector, const heap::Object& claimed) { free_object(collector, claimed); }

bool resize_in_place(Collector& collector, const heap::Object& object, size_t size) {
  if (size > os::kMaxHeapSize) return false;
  const sites::SiteId site = site_for(collector, object.kind, heap::is_large(object));
  if (site == sites::kKeptSite) return false;
  const size_t wanted = with_spare(collector, size);
  // Such pages cannot be given to another object, nor be restored while this one lives.
  if ((wanted <= object.size || sampler != nullptr) && has_altered_pages(collector, object))
    return wanted <= object.size && 2 * wanted > object.size;
  if (!heap::is_large(object)) {
    if (wanted > object.size ||
        !(heap::grows_into_room(object, wanted) || heap::fits_closely(wanted, object.size)))
      return false;
    if (heap::class_for(wanted) != heap::class_for(object.size))
      collector.evidence().note_slack(site);
    if (heap::kind_traits[object.kind].cleared || clears_blocks)
      std::memset(pointer_to(object.begin + size), 0, object.size - size);
  } else {
    if (size <= heap::kMaxSmallSize / 2) return false;
    count_for_stress(collector, excess(wanted, object.size));
    // The pacer is left to the next new block. If it were asked here and this then failed, one call
    // could bring two collections, and both would miss a pointer that is briefly out of sight.
    if (!heap::resize_large(object, wanted, collector.heap_cap())) return false;
  }
  if (collector.evidence().lasting_site(object) == sites::kNoSite)
    tag(collector, pointer_to(object.begin), site);
  if (sampler != nullptr && !sampling.busy) {
    forget_notes(collector, object);
    count_for_sampler(pointer_to(object.begin), size);
  }
  return true;
}

void* reallocate(Collector& collector, void* pointer, size_t size) {
  const heap::Object object = claim(collector, pointer, "realloc");
  if (!object)
    return allocate(collector, {size});  // its contents are lost, and the program has been told
  if (resize_in_place(collector, object, size)) return pointer;
  const size_t kept = std::min(size, object.size);
  const bool in_steps = kept >= kMoveInStepsFrom && !heap::protection_was_changed();
  const heap::Kind kind = object.kind == sampled_kind ? heap::kMallocKind : object.kind;
  const size_t with_room = with_room_to_grow(collector, object, size);
  void* const moved = allocate(collector, {.size = with_room, .kind = kind, .zeroed = in_steps});
  if (moved == nullptr) return with_spare(collector, size) <= object.size ? pointer : nullptr;
  if (const sites::SiteId site = collector.evidence().lasting_site(object))
    tag(collector, moved, site);
  if (!heap::is_large(object)) heap::forget_use(object);
  if (with_room != size) {
    const heap::Object roomy = heap::find_object(address_of(moved));
    collector.evidence().note_slack(sites::Sites::id_of(roomy));
    heap::note_use(roomy, with_spare(collector, size));
  }
  if (in_steps) {
    move_in_steps(moved, object, kept);
  } else {
    std::memcpy(moved, pointer, kept);
  }
  free_object(collector, object);
  return moved;
}

void set_sampler(Sampler& new_sampler, bool samples_all) {
  clears_blocks = samples_all;
  if (!samples_all) sampled_kind = heap::define_kind({.tagged = true}).value_or(heap::kMallocKind);
  sampler = &new_sampler;
  heap::disable_fast_allocation();
}

}  // namespace msgc::collector
