#include "report/analysis/holders.h"

#include "collector/statistics.h"
#include "report/analysis/root_search.h"
#include "report/analysis/static_tls.h"
#include "sites/evidence.h"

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

void describe(const RootSearch::Root& root, Holder& holder) {
  const Origin& origin = root.origin;
  holder.name = {};
  if (describe_thread_local(root, holder)) return;
  holder.module =
      module_with([&](const KnownModule& one) { return one.image.contains(root.place); });
  if (holder.module != nullptr) {
    holder.kind = "variable";
    holder.address = root.place - holder.module->bias;
    return;
  }
  holder.kind = origin.kind == Origin::Kind::stack       ? "stack"
                : origin.kind == Origin::Kind::registers ? "registers"
                : origin.kind == Origin::Kind::kernel    ? "kernel"
                : origin.kind == Origin::Kind::heap      ? "heap"
                                                         : "mapping";
  holder.thread = origin.thread;
  holder.name << origin.name;
}

constexpr size_t kLongestChain = 32;

bool passes_through(const KnownStack& stack, const Birthplace& place) {
  return std::ranges::all_of(place.calls, [&](Address call) {
    const auto is_it = [&](uint32_t frame) { return frame_at(frame).instruction == call; };
    return call == 0 || std::ranges::any_of(stack.frames, is_it);
  });
}

class Hunt : Pinned {
 public:
  Hunt(const Samples& samples, const sites::Evidence& evidence, collector::RootScan scan_roots)
      : samples_(samples),
        evidence_(evidence),
        search_(scan_roots, {.finds_owners = true, .longest_chain = kLongestChain}) {}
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
    for_each_choice([&](Step& chosen, Holder& holder) {
      holder.path = path_to(chosen);
      chosen = search_.want_root(chosen);
    });
    search_.find_roots([&](Step first, const RootSearch::Root& root) {
      for_each_choice([&](Step chosen, Holder& holder) {
        if (chosen == first) describe(root, holder);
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

  Birthplace birthplace_of(Step step) const {
    const heap::Object object = search_.object_at(step);
    const Sample* const sample = samples_.find(object);
    Birthplace place;
    if (sample != nullptr) place.stack = &stack_at(sample->stack_id);
    if (const sites::Site* const site = evidence_.site_of(object)) {
      place.calls = {excess(site->family, 1), excess(site->caller, 1)};
      const KnownStack* const early = samples_.early_stack_at(object.begin);
      if (sample == nullptr && early != nullptr && passes_through(*early, place))
        place.stack = early;
    } else if (sample != nullptr) {
      for (size_t depth = 0; depth < std::min(place.calls.size(), place.stack->frames.size());
           ++depth) {
        place.calls[depth] = frame_at(place.stack->frames[depth]).instruction;
      }
    }
    return place;
  }

  // The nodes of a list or a tree come from one place, which is told once, or not at all if it is
  // that of the last object.
  std::array<Birthplace, Holder::kLongestPath> path_to(Step last) const {
    std::array<Step, kLongestChain> chain;
    size_t length = 0;
    for (Step step = last; search_.holder_of(step) != step;)
      chain[length++] = step = search_.holder_of(step);
    std::array<Birthplace, Holder::kLongestPath> path;
    const Birthplace own = birthplace_of(last);
    for (size_t size = 0; length != 0 && size < path.size();) {
      const Birthplace place = birthplace_of(chain[--length]);
      if (place.calls[0] == 0 || place.calls == own.calls) continue;
      if (std::ranges::count(path, place.calls, &Birthplace::calls) == 0) path[size++] = place;
    }
    return path;
  }

  void for_each_choice(const auto& visit) {
    quarries_.for_each([&](Address, Quarry& quarry) {
      for (size_t index = 0; quarry.bytes != 0 && index < Trend::kHolders; ++index) {
        visit(quarry.chosen[index], quarry.trend->holders[index]);
      }
    });
  }

  const Samples& samples_;
  const sites::Evidence& evidence_;
  RootSearch search_;
  os::AddressMap<Quarry> quarries_;  // by stack, plus 1
  size_t unmet_ = 0;
  uint64_t random_ = 0;
};

// Looking a module up may take the loader's lock, so it waits until the world runs again.
void find_modules(Birthplace& place) {
  for (size_t depth = 0; depth < place.calls.size() && place.calls[depth] != 0; ++depth) {
    dl_find_object found;
    if (_dl_find_object(pointer_to(place.calls[depth]), &found) != 0) return;
    const StoreGuard guard;
    if (place.modules[depth] == nullptr) store_relaxed(place.modules[depth], module_for(found));
  }
}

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
    Hunt(samples, collector.evidence(), scan).run(collector.statistics().live_bytes);
  });
  for (uint32_t index = 0; index < accounts().size(); ++index) {
    Trend* const trend = load_relaxed(accounts()[index].trend);
    if (trend == nullptr) continue;
    for (Holder& holder : trend->holders) std::ranges::for_each(holder.path, find_modules);
  }
}

}  // namespace msgc::report
