#include "report/analysis/root_search.h"

#include "os/memory/zone.h"
#include "os/syscall.h"
#include "report/analysis/contents.h"

namespace msgc::report {
namespace {

using roots::Origin;

constexpr size_t kGranule = 16;
constexpr size_t kMostSteps = 1 << 28;
static_assert(os::kMaxHeapSize / kGranule <= size_t{1} << 34);

}  // namespace

RootSearch::RootSearch(collector::RootScan scan_roots, const Aim& aim)
    : scan_roots_(scan_roots),
      aim_(aim),
      caller_(os::thread_id()),
      main_thread_(os::process_id()),
      heap_(os::region(os::RegionName::heap).range()),
      seen_size_(heap_.size() / kGranule / 8 + 1),
      seen_(static_cast<uint8_t*>(os::allocate_metadata(seen_size_))) {}

RootSearch::~RootSearch() {
  if (seen_ != nullptr) os::free_metadata(seen_, seen_size_);
  wanted_.release();
}

void RootSearch::for_each_pointer(Range bytes, const auto& found) const {
  trace::for_each_candidate<arch::BaselineFilter, true>(
      bytes, shape_, [&](Address value, Address place) {
        if (const heap::Object object = heap::find_object(value)) found(object, place);
      });
}

Skip RootSearch::run(FunctionRef<bool(const heap::Object&, Step)> reached) {
  if (seen_ == nullptr) return Skip::out_of_memory;
  reached_ = &reached;
  Skip skip = Skip::none;
  for (const Tier tier : {kData, kMainThread, kOtherThreads, kCaller}) {
    if (is_over_) break;
    if (tier == kMainThread && !aim_.finds_owners) continue;
    tier_ = tier;
    skip = scan_roots_(*this);
    if (skip != Skip::none) break;
    follow_local_pointers();
    spread();
  }
  reached_ = nullptr;
  return is_out_of_memory_ ? Skip::out_of_memory : skip;
}

void RootSearch::follow_local_pointers() {
  std::ranges::sort(locals_, std::greater(), &LocalPointer::place);
  for (const LocalPointer& local : locals_) {
    if (is_over_) break;
    reach(heap::find_object(local.object), steps_.size());
    spread();
  }
  locals_.clear();
}

void RootSearch::spread() {
  for (size_t length = 1; scanned_ < steps_.size() && !is_over_; ++length) {
    for (const size_t end = steps_.size(); scanned_ < end && !is_over_; ++scanned_) {
      const Step holder = length > aim_.longest_chain ? holder_of(scanned_) : scanned_;
      for_each_part(object_at(scanned_), [&](Range part) {
        for_each_pointer(part, [&](const heap::Object& held, Address) { reach(held, holder); });
      });
    }
  }
}

void RootSearch::reach(const heap::Object& object, Step holder) {
  const size_t granule = (object.begin - heap_.begin) / kGranule;
  const auto bit = static_cast<uint8_t>(1 << granule % 8);
  if ((seen_[granule / 8] & bit) != 0 || is_out_of_memory_) return;
  seen_[granule / 8] |= bit;
  is_out_of_memory_ = steps_.size() == kMostSteps || !steps_.push({granule, tier_, holder});
  is_over_ |= is_out_of_memory_ || (*reached_)(object, steps_.size() - 1);
}

RootSearch::Tier RootSearch::tier_of(const Origin& origin) const {
  // That may be the dead part of the caller's stack.
  if (origin.kind == Origin::Kind::mapping && origin.name == "[stack]") return kCaller;
  if (!origin.is_transient()) return kData;
  if (aim_.finds_owners && origin.thread == main_thread_) return kMainThread;
  return origin.thread == caller_ ? kCaller : kOtherThreads;
}

void RootSearch::visit(Range bytes, const Origin& origin) {
  const Tier tier = tier_of(origin);
  if (found_ == nullptr && tier != tier_) return;
  const Address shift = origin.address != 0 ? origin.address - bytes.begin : 0;
  for_each_pointer(bytes, [&](const heap::Object& object, Address place) {
    if (tier == kCaller && object.begin == aim_.ignored) return;
    if (found_ == nullptr) {
      if (tier == kData || !aim_.finds_owners) return reach(object, steps_.size());
      const bool is_register = origin.kind == Origin::Kind::registers;
      is_out_of_memory_ |= !locals_.push({is_register ? 0 : place + shift, object.begin});
      return;
    }
    const Step* const first = wanted_.find(object.begin);
    if (first == nullptr || steps_[*first].tier != tier) return;
    (*found_)(*first, {origin, place + shift, bytes, shift});
    wanted_.erase(object.begin);
  });
}

heap::Object RootSearch::object_at(Step step) const {
  return heap::find_object(heap_.begin + size_t{steps_[step].granule} * kGranule);
}

Address RootSearch::place_in_holder(Step step) const {
  const Address wanted = object_at(step).begin;
  Address first = 0;
  for_each_part(object_at(holder_of(step)), [&](Range part) {
    for_each_pointer(part, [&](const heap::Object& held, Address place) {
      if (first == 0 && held.begin == wanted) first = place;
    });
  });
  return first;
}

RootSearch::Step RootSearch::want_root(Step step) {
  while (holder_of(step) != step) step = holder_of(step);
  is_out_of_memory_ |= wanted_.insert(object_at(step).begin, step) == nullptr;
  return step;
}

Skip RootSearch::find_roots(FunctionRef<void(Step, const Root&)> found) {
  found_ = &found;
  const Skip skip = scan_roots_(*this);
  found_ = nullptr;
  return is_out_of_memory_ ? Skip::out_of_memory : skip;
}

}  // namespace msgc::report
