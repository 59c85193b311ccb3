// A breadth-first search from the roots, which gives each object a chain from the most lasting sort
// of root that has one. Data comes before stacks, which only borrow what a variable owns, and other
// threads come before the caller. The world is stopped while a search exists.
#pragma once

#include "collector/collector.h"
#include "heap/object.h"
#include "os/memory/address_map.h"
#include "os/memory/array.h"
#include "trace/pointers/candidates.h"

namespace msgc::report {

class RootSearch final : roots::Visitor, Pinned {
 public:
  // Objects are numbered in the order in which they are reached.
  using Step = uint32_t;

  // Where a root points into the heap. It is good only during the call that is given it.
  struct Root {
    const roots::Origin& origin;
    Address place;
    Range bytes;    // the memory around the place, or a copy of it
    Address shift;  // from `bytes` to where they live
  };

  struct Aim {
    // The caller's own pointers to this object do not count.
    Address ignored = 0;
    // Inner frames borrow too, and point straight at what they work on. So to find owners, the main
    // thread comes first, and each word of a stack is followed to the end before the next, from the
    // outermost on. Otherwise chains are as short as can be.
    bool finds_owners = false;
    // A longer chain keeps only this many steps, and its last.
    size_t longest_chain = SIZE_MAX;
  };

  RootSearch(collector::RootScan scan_roots, const Aim& aim);
  ~RootSearch();

  // Goes on until `reached` returns true, or nothing more can be reached.
  Skip run(FunctionRef<bool(const heap::Object&, Step)> reached);

  heap::Object object_at(Step step) const;
  // The first step of a chain is its own holder.
  Step holder_of(Step step) const { return steps_[step].holder; }
  // Where the holder's pointer lies, for a step that is not the first.
  Address place_in_holder(Step step) const;

  // A root's name lasts only for its visit, so the roots are scanned again for the chosen few.
  // want_root returns the first step of the chain, and `found` is called once for each of those.
  Step want_root(Step step);
  Skip find_roots(FunctionRef<void(Step first, const Root&)> found);

 private:
  enum Tier : uint8_t { kData, kMainThread, kOtherThreads, kCaller };

  // Every object that is reached has one, so it is kept to a word.
  struct Link {
    uint64_t granule : 34;
    uint64_t tier : 2;
    uint64_t holder : 28;
  };

  struct LocalPointer {
    Address place;  // 0 in a register
    Address object;
  };

  void visit(Range bytes, const roots::Origin& origin) override;
  Tier tier_of(const roots::Origin& origin) const;
  void for_each_pointer(Range bytes, const auto& found) const;
  void follow_local_pointers();
  void spread();
  void reach(const heap::Object& object, Step holder);

  const collector::RootScan scan_roots_;
  const Aim aim_;
  const int caller_;
  const int main_thread_;
  const trace::PointerShape shape_ = trace::PointerShape::current();
  const Range heap_;
  const size_t seen_size_;
  uint8_t* const seen_;  // a bit for each granule
  os::ScopedArray<Link> steps_;
  os::AddressMap<Step> wanted_;           // first steps, by their objects
  os::ScopedArray<LocalPointer> locals_;  // that wait for their turn
  Step scanned_ = 0;
  Tier tier_ = kData;
  bool is_over_ = false;
  bool is_out_of_memory_ = false;
  // At most one of these is set.
  const FunctionRef<bool(const heap::Object&, Step)>* reached_ = nullptr;
  const FunctionRef<void(Step, const Root&)>* found_ = nullptr;
};

}  // namespace msgc::report
