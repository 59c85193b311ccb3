#include "report/analysis/root_chain.h"

#include "collector/collector.h"
#include "os/memory/address_map.h"
#include "os/syscall.h"
#include "trace/pointers/candidates.h"

namespace msgc::report {
namespace {

using roots::Origin;

enum class Tier : uint8_t { data, other_threads, caller };

// A breadth-first search that remembers where it first saw a pointer to each block.
class Search final : public roots::Visitor {
 public:
  Search(const heap::Object& target, RootChain& chain) : target_(target.begin), chain_(chain) {}
  ~Search() { sightings_.release(); }

  void run(collector::RootScan scan_roots) {
    for (const Tier tier : {Tier::data, Tier::other_threads, Tier::caller}) {
      tier_ = tier;
      fail(scan_roots(*this));
      for (; scanned_ < queue_.size() && !is_over(); ++scanned_) {
        scan(heap::find_object(queue_[scanned_]));
      }
      if (is_over()) break;
    }
    if (sightings_.find(target_) != nullptr) retrace(scan_roots);
  }

  void visit(Range bytes, const Origin& origin) override {
    if (tier_of(origin) != tier_) return;
    const Address shift = origin.address != 0 ? origin.address - bytes.begin : 0;
    for_each_pointer(bytes, [&](Address block, Address place) {
      if (tier_ == Tier::caller && block == target_) return;
      if (naming_ == 0) return sight(block, {place + shift, 0});
      if (block != naming_) return;
      naming_ = kNamed;
      chain_.links.back().place = place + shift;
      chain_.root_kind = origin.kind;
      chain_.root_thread = origin.thread;
      chain_.root_name << origin.name;
    });
  }

 private:
  struct Sighting {
    Address place;
    Address holder;  // 0 for a root
  };
  static constexpr Address kNamed = 1;

  Tier tier_of(const Origin& origin) const {
    // That may be the dead part of the caller's stack.
    if (origin.kind == Origin::Kind::mapping && origin.name == "[stack]") return Tier::caller;
    if (!origin.is_transient()) return Tier::data;
    return origin.thread == caller_ ? Tier::caller : Tier::other_threads;
  }

  bool is_over() const { return chain_.skip != Skip::none || sightings_.find(target_) != nullptr; }
  void fail(Skip reason) {
    if (chain_.skip == Skip::none) chain_.skip = reason;
  }

  void for_each_pointer(Range bytes, const auto& found) const {
    trace::for_each_candidate<arch::BaselineFilter, true>(
        bytes, shape_, [&](Address value, Address place) {
          if (const heap::Object object = heap::find_object(value)) found(object.begin, place);
        });
  }

  void sight(Address block, Sighting sighting) {
    if (sightings_.find(block) != nullptr) return;
    if (sightings_.insert(block, sighting) == nullptr || !queue_.push(block)) {
      fail(Skip::out_of_memory);
    }
  }

  void scan(const heap::Object& holder) {
    if (heap::kind_traits[holder.kind].contents == heap::Contents::pointer_free) return;
    for_each_pointer(holder.bytes(), [&](Address block, Address place) {
      sight(block, {place, holder.begin});
    });
  }

  // A root's name lasts only for its visit, so the roots are scanned again for the one that counts.
  void retrace(collector::RootScan scan_roots) {
    for (Address block = target_; block != 0;) {
      const Sighting sighting = *sightings_.find(block);
      if (!chain_.links.push({heap::find_object(block).bytes(), sighting.place})) {
        return fail(Skip::out_of_memory);
      }
      naming_ = std::exchange(block, sighting.holder);
    }
    fail(scan_roots(*this));
  }

  const Address target_;
  RootChain& chain_;
  const int caller_ = os::thread_id();
  const trace::PointerShape shape_ = trace::PointerShape::current();
  Tier tier_ = Tier::data;
  Address naming_ = 0;  // the block whose root is being looked for again
  os::AddressMap<Sighting> sightings_;
  os::ScopedArray<Address> queue_;
  size_t scanned_ = 0;
};

}  // namespace

void find_root_chain(const heap::Object& target, RootChain& chain) {
  const Skip skip =
      collector::inspect_roots([&](collector::RootScan scan) { Search(target, chain).run(scan); });
  if (skip != Skip::none) chain.skip = skip;
}

}  // namespace msgc::report
