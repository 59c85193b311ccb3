#include "roots/stacks.h"

#include <sys/mman.h>

#include <algorithm>

#include "heap/object.h"
#include "os/memory/zone.h"
#include "roots/mapping_scanner.h"

namespace msgc::roots {
namespace {

// glibc keeps a thread's descriptor at the top of its stack, and the stack's start and size side
// by side in the descriptor. Their offset changes between versions, so they are looked for.
Range libc_stack_of(const world::StoppedThread& thread, Range mapping) {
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

// Looks for threads' descriptors, each of which starts with its own address, its TLS vector's, and
// its own again, and lies in the last page of its stack. They can be anywhere in a mapping: from
// glibc 2.42 on a stack's guard is no mapping of its own, so neighbouring stacks are joined.
class DescriptorFinder final : public Visitor {
 public:
  explicit DescriptorFinder(FunctionRef<void(const CachedStack&)> visit) : visit_(visit) {}

  void visit(Range bytes, const Origin& origin) override {
    constexpr size_t kAlignment = 64;
    const Address shift = origin.address != 0 ? origin.address - bytes.begin : 0;
    for (Address place = align_up(bytes.begin + shift, kAlignment);
         place + kAlignment <= bytes.end + shift; place += kAlignment) {
      const auto* word = pointer_to<const Address>(place - shift);
      if (word[0] != place || word[2] != place) continue;
      const Address tls_vector = word[1];
      const Address top = align_up(place + 1, os::page_size());
      for (; address_of(word + 2) <= std::min(top - shift, bytes.end); ++word) {
        if (word[0] != 0 && word[0] < place && word[0] + word[1] == top)
          visit_({{word[0], top}, tls_vector});
      }
    }
  }

 private:
  FunctionRef<void(const CachedStack&)> visit_;
};

}  // namespace

void for_each_cached_stack(FunctionRef<void(const CachedStack&)> visit) {
  DescriptorFinder finder(visit);
  MappingScanner scanner(finder);
  os::for_each_mapping(false, [&](const os::Mapping& mapping) {
    if (!mapping.has_file && !mapping.shared && (mapping.protection & PROT_WRITE) != 0 &&
        !heap::contains(mapping.range.begin)) {
      scanner.scan(mapping, mapping.range, {.kind = Origin::Kind::mapping, .name = {}});
    }
  });
}

Stack stack_of(const world::StoppedThread& thread, const os::Mapping& mapping) {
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
