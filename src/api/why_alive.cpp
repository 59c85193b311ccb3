// msgc_why_alive: a chain of pointers, put into words.

#include <cerrno>
#include <cstring>
#include <new>

#include "api/memory.h"
#include "collector/collector.h"
#include "collector/statistics.h"
#include "msgc.h"
#include "report/analysis/root_chain.h"
#include "report/analysis/variables.h"

namespace msgc::api {
namespace {

using report::RootChain;
using Kind = roots::Origin::Kind;

constexpr size_t kLinksAtEachEnd = 50;
constexpr size_t kAnswerSize = 12 * kKiB;
using Answer = BoundedText<kAnswerSize>;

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
    const Range block = chain.links[index].block;
    answer << "  -> block " << Hex{block.begin} << " (" << api::usable_size(block.size())
           << " bytes)";
    if (index != 0) answer << ", at offset " << chain.links[index - 1].place - block.begin;
    answer << "\n";
  }
}

std::string_view why_garbage_stays() {
  if (os::options().keep_leaks) return "leaks=keep is set";
  if (collector::statistics().hides_pointers) return "the program hides pointers";
  return collector::is_disabled() ? "collection is disabled" : "";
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
  report::find_root_chain(target, chain);
  if (chain.skip != Skip::none) {
    answer << "unknown: the roots cannot be read (" << name_of(chain.skip)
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
  // The text is built in the block that is returned, as it is too big for a small stack.
  void* const block = collector::allocate({sizeof(api::Answer), heap::kPointerFreeKind});
  if (block == nullptr) {
    errno = ENOMEM;
    return nullptr;
  }
  auto& answer = *new (block) api::Answer;
  api::explain(address_of(pointer), answer);
  return static_cast<char*>(std::memmove(block, answer.c_str(), answer.view().size() + 1));
}
