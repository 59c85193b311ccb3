#include "roots/stacks.h"

#include <algorithm>

#include "roots/memory_reader.h"

namespace msgc::roots {
namespace {

// glibc keeps a thread's descriptor at the top of its stack, and the stack's start and size side
// by side in the descriptor. Their offset changes between versions, so they are looked for.
Range libc_stack_of(const StoppedThread& thread, Range mapping) {
  constexpr size_t kDescriptorSize = 2304;
  constexpr size_t kMaxGapAboveDescriptor = 16 * kKiB;
  if (!mapping.contains(thread.thread_pointer)) return {};
  const Address end = std::min(thread.thread_pointer + kDescriptorSize, mapping.end);
  for (const auto* word = pointer_to<const Address>(thread.thread_pointer);
       address_of(word + 2) <= end; ++word) {
    const Range stack{word[0], word[0] + word[1]};
    if (stack.begin != 0 && word[1] < stack.begin && stack.contains(thread.stack_pointer) &&
        stack.contains(thread.thread_pointer) &&
        stack.end - thread.thread_pointer <= kMaxGapAboveDescriptor) {
      return stack.intersect(mapping);
    }
  }
  return {};
}

// Looks through a copy of a page for a thread's descriptor, which starts with its own address, its
// TLS vector's, and its own again.
class DescriptorFinder final : public Visitor {
 public:
  void visit(Range copy, const Origin& origin) override {
    const std::span words(pointer_to<const Address>(copy.begin), copy.size() / sizeof(Address));
    const Address top = origin.address + copy.size();
    Address tls_vector = 0;
    for (size_t index = 0; index + 2 < words.size() && !found; ++index) {
      const Address address = origin.address + index * sizeof(Address);
      if (words[index] == address && words[index + 2] == address) tls_vector = words[index + 1];
      const Range stack{words[index], words[index] + words[index + 1]};
      if (tls_vector != 0 && stack.end == top && stack.begin != 0 && stack.begin < origin.address) {
        found = {stack, tls_vector};
      }
    }
  }

  std::optional<CachedStack> found;
};

}  // namespace

std::optional<CachedStack> cached_stack_at_top(Range memory) {
  DescriptorFinder finder;
  MemoryReader(finder).visit(memory.intersect({memory.end - 4 * kKiB, memory.end}),
                             {.kind = Origin::Kind::mapping, .name = {}});
  if (finder.found) finder.found->range = finder.found->range.intersect(memory);
  return finder.found;
}

Stack stack_of(const StoppedThread& thread, const os::Mapping& mapping) {
  constexpr size_t kMaxFiberStack = 8 * kMiB;
  const Address pointer = std::max(align_down(thread.stack_pointer, 8), mapping.range.begin);
  const Range own =
      mapping.name == "[stack]" ? mapping.range : libc_stack_of(thread, mapping.range);
  if (own.empty()) {
    return {thread.id, pointer, pointer, std::min(mapping.range.end, pointer + kMaxFiberStack)};
  }
  // An alternate stack can be an array in a frame of the stack that it interrupted.
  return {thread.id, thread.on_alternate_stack ? pointer : own.begin, pointer, own.end};
}

}  // namespace msgc::roots
