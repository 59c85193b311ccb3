#include "report/analysis/holders.h"

#include "collector/collector.h"
#include "collector/statistics.h"
#include "os/memory/array.h"
#include "report/analysis/contents.h"
#include "report/analysis/static_tls.h"
#include "trace/pointers/candidates.h"

namespace msgc::report {
namespace {

using roots::Origin;

constexpr size_t kGranule = 16;

void for_each_large_site(const auto& visit) {
  constexpr double kMostSites = 256;
  const double least = std::max(256.0 * kKiB, collector::statistics().live_bytes / kMostSites);
  for (uint32_t index = 0; index < accounts().size(); ++index) {
    const Account& account = accounts()[index];
    if (account.trend != nullptr && account.reachable.bytes >= least) visit(account);
  }
}

const Module* module_with(const auto& is_wanted) {
  for (uint32_t index = known_modules().size(); index-- > 0;) {
    if (is_wanted(known_modules()[index])) return &known_modules()[index];
  }
  return nullptr;
}

// `bytes` is a copy of the memory `shift` further up, in which `place` lies. A thread's pointer is
// known by the word there, which points to itself.
bool describe_thread_local(Address place, Range bytes, Address shift, Holder& holder) {
  constexpr size_t kAlignment = 64;
  for (const TlsBlock& block : static_tls()) {
    for (Address pointer = align_down(place + block.depth, kAlignment);
         place + block.depth - pointer < block.size; pointer -= kAlignment) {
      if (!bytes.contains(pointer - shift) || *pointer_to<Address>(pointer - shift) != pointer)
        continue;
      holder.module = module_with([&](const Module& one) { return one.bias == block.bias; });
      if (holder.module == nullptr) return false;
      holder.kind = "thread_local";
      holder.address = place + block.depth - pointer;
      return true;
    }
  }
  return false;
}

Holder describe(Address place, Range bytes, Address shift, const Origin& origin) {
  Holder holder;
  if (describe_thread_local(place, bytes, shift, holder)) return holder;
  holder.module = module_with([&](const Module& one) { return one.image.contains(place); });
  if (holder.module != nullptr) {
    holder.kind = "variable";
    holder.address = place - holder.module->bias;
    return holder;
  }
  holder.kind = origin.kind == Origin::Kind::stack       ? "stack"
                : origin.kind == Origin::Kind::registers ? "registers"
                : origin.kind == Origin::Kind::kernel    ? "kernel"
                : origin.kind == Origin::Kind::heap      ? "heap"
                                                         : "mapping";
  holder.thread = origin.thread;
  holder.name << origin.name;
  return holder;
}

class Search final : public roots::Visitor {
 public:
  explicit Search(const Samples& samples) : samples_(samples) {}
  ~Search() {
    if (seen_ != nullptr) os::free_metadata(seen_, seen_size_);
    quarries_.release();
  }

  void run(collector::RootScan scan_roots) {
    for_each_large_site([&](const Account& account) {
      constexpr double kFairPart = 1.0 / 8;
      account.trend->bytes_when_searched = account.reachable.bytes;
      if (quarries_.insert(account.site + 1, {kFairPart * account.reachable.bytes})) ++unmet_;
    });
    for (const Pass pass : {Pass::data, Pass::stacks}) {
      pass_ = pass;
      if (seen_ == nullptr || unmet_ == 0 || scan_roots(*this) != Skip::none) break;
      spread();
    }
    // A root's name lasts only for its visit, so the roots are scanned again for the chosen few.
    pass_ = Pass::naming;
    scan_roots(*this);
  }

  void visit(Range bytes, const Origin& origin) override {
    const Address shift = origin.address != 0 ? origin.address - bytes.begin : 0;
    if (pass_ == Pass::naming) return name_roots(bytes, shift, origin);
    const bool borrows = origin.kind == Origin::Kind::stack ||
                         origin.kind == Origin::Kind::registers || origin.name == "[stack]";
    if (borrows != (pass_ == Pass::stacks)) return;
    trace::for_each_candidate<arch::BaselineFilter, true>(
        bytes, shape_, [&](Address value, Address place) { reach(value, place + shift); });
  }

 private:
  enum class Pass : uint8_t { data, stacks, naming };

  struct Reached {
    Address block;
    Address root;
  };

  // A site that is being looked for.
  struct Quarry {
    double enough;
    double bytes = 0;
    std::array<Address, Trend::kHolders> roots{};  // each is that of a byte chosen at random
  };

  void spread() {
    for (size_t depth = 0; !next_->empty(); ++depth) {
      const auto& level = *std::exchange(next_, &levels_[(depth + 1) % 2]);
      next_->clear();
      for (const Reached& holder : level) {
        if (unmet_ == 0) return;
        for_each_part(heap::find_object(holder.block), [&](Range part) {
          trace::for_each_candidate<arch::BaselineFilter, true>(
              part, shape_, [&](Address value, Address) { reach(value, holder.root); });
        });
      }
    }
    next_ = &levels_[0];
    next_->clear();
  }

  void reach(Address value, Address root) {
    const heap::Object object = heap::find_object(value);
    if (!object) return;
    const size_t granule = (object.begin - heap_.begin) / kGranule;
    const auto bit = static_cast<uint8_t>(1 << granule % 8);
    if ((seen_[granule / 8] & bit) != 0 || !next_->push({object.begin, root})) return;
    seen_[granule / 8] |= bit;
    const Sample* const sample = samples_.find(object);
    Quarry* const quarry = sample != nullptr ? quarries_.find(sample->site + 1) : nullptr;
    if (quarry == nullptr) return;
    const double weight = samples_.weight(object, *sample).bytes;
    if (quarry->bytes < quarry->enough && quarry->bytes + weight >= quarry->enough) --unmet_;
    quarry->bytes += weight;
    for (Address& chosen : quarry->roots) {
      random_ = random_ * 6364136223846793005 + 1442695040888963407;
      if (static_cast<double>(random_) * 0x1p-64 * quarry->bytes <= weight) chosen = root;
    }
  }

  void name_roots(Range bytes, Address shift, const Origin& origin) {
    quarries_.for_each([&](Address key, const Quarry& quarry) {
      for (size_t index = 0; index < quarry.roots.size(); ++index) {
        if (!bytes.contains(quarry.roots[index] - shift)) continue;
        site_at(key - 1).account->trend->holders[index] =
            describe(quarry.roots[index], bytes, shift, origin);
      }
    });
  }

  const Samples& samples_;
  const trace::PointerShape shape_ = trace::PointerShape::current();
  const Range heap_ = os::region(os::RegionName::heap).range();
  const size_t seen_size_ = heap_.size() / kGranule / 8 + 1;
  uint8_t* const seen_ = static_cast<uint8_t*>(os::allocate_metadata(seen_size_));
  std::array<os::ScopedArray<Reached>, 2> levels_;
  os::ScopedArray<Reached>* next_ = &levels_[0];
  os::AddressMap<Quarry> quarries_;  // by site, plus 1
  size_t unmet_ = 0;
  Pass pass_ = Pass::data;
  uint64_t random_ = 0;
};

}  // namespace

bool wants_holders(bool or_stale) {
  const collector::Exclusive exclusive;
  bool wanted = false;
  for_each_large_site([&](const Account& account) {
    const double before = account.trend->bytes_when_searched;
    wanted |= before == 0 || (or_stale && account.reachable.bytes > 2 * before);
  });
  return wanted;
}

void find_holders(const Samples& samples) {
  collector::inspect_roots([&](collector::RootScan scan) { Search(samples).run(scan); });
}

}  // namespace msgc::report
