#include "report/analysis/holders.h"

#include "collector/statistics.h"
#include "report/analysis/root_search.h"
#include "report/analysis/static_tls.h"

namespace msgc::report {
namespace {

using roots::Origin;

void for_each_large_account(size_t live_bytes, const auto& visit) {
  constexpr double kMostStacks = 256;
  const double least = std::max(256.0 * kKiB, live_bytes / kMostStacks);
  for (uint32_t index = 0; index < accounts().size(); ++index) {
    const Account& account = accounts()[index];
    if (account.trend != nullptr && account.reachable.bytes >= least) visit(account);
  }
}

const KnownModule* module_with(const auto& is_wanted) {
  for (uint32_t index = known_modules().size(); index-- > 0;) {
    if (is_wanted(known_modules()[index])) return &known_modules()[index];
  }
  return nullptr;
}

// A thread's pointer is known by the word there, which points to itself.
bool describe_thread_local(const RootSearch::Root& root, Holder& holder) {
  const Address place = root.place;
  constexpr size_t kAlignment = 64;
  for (const TlsArea& area : static_tls()) {
    for (Address pointer = align_down(place + area.depth, kAlignment);
         place + area.depth - pointer < area.size; pointer -= kAlignment) {
      if (!root.bytes.contains(pointer - root.shift) ||
          *pointer_to<Address>(pointer - root.shift) != pointer)
        continue;
      holder.module = module_with([&](const KnownModule& one) { return one.bias == area.bias; });
      if (holder.module == nullptr) return false;
      holder.kind = "thread_local";
      holder.address = place + area.depth - pointer;
      return true;
    }
  }
  return false;
}

Holder describe(const RootSearch::Root& root) {
  const Origin& origin = root.origin;
  Holder holder;
  if (describe_thread_local(root, holder)) return holder;
  holder.module =
      module_with([&](const KnownModule& one) { return one.image.contains(root.place); });
  if (holder.module != nullptr) {
    holder.kind = "variable";
    holder.address = root.place - holder.module->bias;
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

class Hunt : Pinned {
 public:
  Hunt(const Samples& samples, collector::RootScan scan_roots)
      : samples_(samples), search_(scan_roots) {}
  ~Hunt() { quarries_.release(); }

  void run(size_t live_bytes) {
    for_each_large_account(live_bytes, [&](const Account& account) {
      constexpr double kFairPart = 1.0 / 8;
      account.trend->bytes_when_searched = account.reachable.bytes;
      if (quarries_.insert(account.stack_id + 1,
                           {account.trend, kFairPart * account.reachable.bytes}))
        ++unmet_;
    });
    search_.run([&](const heap::Object& object, Step step) {
      meet(object, step);
      return unmet_ == 0;
    });
    for_each_choice([&](Step& chosen, Holder&) { chosen = search_.want_root(chosen); });
    search_.find_roots([&](Step first, const RootSearch::Root& root) {
      for_each_choice([&](Step chosen, Holder& holder) {
        if (chosen == first) holder = describe(root);
      });
    });
  }

 private:
  using Step = RootSearch::Step;

  // A stack that is being looked for.
  struct Quarry {
    Trend* trend;
    double enough;
    double bytes = 0;
    std::array<Step, Trend::kHolders> chosen{};  // each has a byte that was chosen at random
  };

  void meet(const heap::Object& object, Step step) {
    const Sample* const sample = samples_.find(object);
    Quarry* const quarry = sample != nullptr ? quarries_.find(sample->stack_id + 1) : nullptr;
    if (quarry == nullptr) return;
    const double weight = samples_.weight(object, *sample).bytes;
    if (quarry->bytes < quarry->enough && quarry->bytes + weight >= quarry->enough) --unmet_;
    quarry->bytes += weight;
    for (Step& chosen : quarry->chosen) {
      random_ = random_ * 6364136223846793005 + 1442695040888963407;
      if (static_cast<double>(random_) * 0x1p-64 * quarry->bytes <= weight) chosen = step;
    }
  }

  void for_each_choice(const auto& visit) {
    quarries_.for_each([&](Address, Quarry& quarry) {
      for (size_t index = 0; quarry.bytes != 0 && index < Trend::kHolders; ++index) {
        visit(quarry.chosen[index], quarry.trend->holders[index]);
      }
    });
  }

  const Samples& samples_;
  RootSearch search_;
  os::AddressMap<Quarry> quarries_;  // by stack, plus 1
  size_t unmet_ = 0;
  uint64_t random_ = 0;
};

}  // namespace

bool wants_holders(const collector::Statistics& totals, bool or_stale) {
  const collector::Exclusive exclusive;
  bool wanted = false;
  for_each_large_account(totals.live_bytes, [&](const Account& account) {
    const double before = account.trend->bytes_when_searched;
    wanted |= before == 0 || (or_stale && account.reachable.bytes > 2 * before);
  });
  return wanted;
}

void find_holders(collector::Collector& collector, const Samples& samples) {
  collector.inspect_roots([&](collector::RootScan scan) {
    Hunt(samples, scan).run(collector.statistics().live_bytes);
  });
}

}  // namespace msgc::report
