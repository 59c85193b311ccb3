// msgc_why_alive: a chain of pointers, put into words.

#include <cerrno>
#include <cstring>
#include <new>
#include <optional>

#include "api/memory.h"
#include "collector/instance.h"
#include "msgc.h"
#include "report/analysis/root_search.h"
#include "report/analysis/variables.h"

namespace msgc::api {
namespace {

using report::RootSearch;
using Kind = roots::Origin::Kind;

constexpr size_t kLinksAtEachEnd = 50;
constexpr size_t kAnswerSize = 12 * kKiB;
using Answer = BoundedText<kAnswerSize>;

struct RootChain {
  struct Link {
    Range object;
    Address place;  // of the pointer to it, in the root or in the object before
  };

  // Empty if nothing reaches the target. Otherwise the target comes first, and what the root points
  // to last.
  os::ScopedArray<Link> links;
  Kind root_kind{};
  int root_thread = 0;
  Text root_name;
};

Skip find_chain(collector::RootScan scan_roots, Address target, RootChain& chain) {
  RootSearch search(scan_roots, {.ignored = target});
  std::optional<RootSearch::Step> last;
  const Skip skip = search.run([&](const heap::Object& object, RootSearch::Step step) {
    if (object.begin == target) last = step;
    return last.has_value();
  });
  if (skip != Skip::none || !last) return skip;
  const RootSearch::Step first = search.want_root(*last);
  for (RootSearch::Step step = *last;; step = search.holder_of(step)) {
    const Address place = step != first ? search.place_in_holder(step) : 0;
    if (!chain.links.push({search.object_at(step).bytes(), place})) return Skip::out_of_memory;
    if (step == first) break;
  }
  return search.find_roots([&](RootSearch::Step, const RootSearch::Root& root) {
    chain.links.back().place = root.place;
    chain.root_kind = root.origin.kind;
    chain.root_thread = root.origin.thread;
    chain.root_name << root.origin.name;
  });
}

Text describe_root(const RootChain& chain) {
  const Address place = chain.links.back().place;
  const std::string_view name = chain.root_name.view();
  Text text;
  if (chain.root_kind == Kind::registers)
    return text << "a register of thread " << chain.root_thread;
  if (chain.root_kind == Kind::kernel) return text << "the kernel (" << name << ")";
  if (chain.root_kind == Kind::heap) return text << name;
  if (report::describe_variable(place, text)) return text;
  if (chain.root_kind == Kind::stack) {
    text << "the stack of thread " << chain.root_thread;
  } else if (chain.root_kind == Kind::added_range) {
    text << "a range given to msgc_add_roots";
  } else {
    text << "mapping " << (name.empty() ? "[anonymous]" : name);
  }
  return text << ", at " << Hex{place};
}

void list_links(const RootChain& chain, Answer& answer) {
  const size_t count = chain.links.size();
  for (size_t step = 0; step < count; ++step) {
    if (step == kLinksAtEachEnd && count > 2 * kLinksAtEachEnd) {
      answer << "  ... " << count - 2 * kLinksAtEachEnd << " more\n";
      step = count - kLinksAtEachEnd;
    }
    const size_t index = count - 1 - step;
    const Range object = chain.links[index].object;
    answer << "  -> block " << Hex{object.begin} << " (" << api::usable_size(object.size())
           << " bytes)";
    if (index != 0) answer << ", at offset " << chain.links[index - 1].place - object.begin;
    answer << "\n";
  }
}

std::string_view why_garbage_stays() {
  if (os::options().keep_leaks) return "leaks=keep is set";
  if (the_collector.statistics().hides_pointers) return "the program hides pointers";
  return the_collector.is_disabled() ? "collection is disabled" : "";
}

void explain(Address address, Answer& answer) {
  const heap::Object target = heap::find_object(address);
  if (!target) {
    answer << "no block: " << Hex{address} << " is not in an allocated block\n";
    return;
  }
  if (heap::kind_traits[target.kind].uncollectable) {
    answer << "root: block " << Hex{target.begin} << " is uncollectable\n";
    return;
  }
  RootChain chain;
  Skip skip = Skip::none;
  const Skip unstopped = the_collector.inspect_roots(
      [&](collector::RootScan scan) { skip = find_chain(scan, target.begin, chain); });
  if (unstopped != Skip::none) skip = unstopped;
  if (skip != Skip::none) {
    answer << "unknown: the roots cannot be read (" << name_of(skip)
           << "), so nothing is reclaimed\n";
  } else if (!chain.links.empty()) {
    answer << "root: " << describe_root(chain).view() << "\n";
    list_links(chain, answer);
  } else {
    answer << "unreachable: nothing leads to block " << Hex{target.begin}
           << " but the calling thread's own stack or registers\n";
    const std::string_view reason = why_garbage_stays();
    if (!reason.empty()) answer << "  nothing is reclaimed, because " << reason << "\n";
  }
}

}  // namespace
}  // namespace msgc::api

char* msgc_why_alive(const void* pointer) {
  using namespace msgc;
  // The text is built in the object that is returned, as it is too big for a small stack.
  void* const room =
      collector::allocate(the_collector, {sizeof(api::Answer), heap::kPointerFreeKind});
  if (room == nullptr) {
    errno = ENOMEM;
    return nullptr;
  }
  auto& answer = *new (room) api::Answer;
  api::explain(address_of(pointer), answer);
  return static_cast<char*>(std::memmove(room, answer.c_str(), answer.view().size() + 1));
}
