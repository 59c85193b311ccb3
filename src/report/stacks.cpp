#include "report/stacks.h"

#include "os/address_map.h"
#include "os/signals.h"

namespace msgc::report {
namespace {

constinit StableList<Frame> frames;
constinit os::AddressMap<const Frame*> frames_by_instruction;
constinit RecentItems<const Frame> recent_frames;

// Unwind tables can be wrong, and a fiber's stack can end in anything, so a page is tested before
// it is first read. These are page numbers: addresses would keep a stack in the heap alive.
constexpr unsigned kPageBits = 12;
constinit thread_local Range tested_pages;

[[gnu::noinline]] bool test_page(Address address) {
  // The kernel reads the signal set before it rejects the request.
  constexpr int kNoSuchRequest = -1;
  if (os::syscall(SYS_rt_sigprocmask, kNoSuchRequest, address, nullptr, sizeof(os::SignalSet)) !=
          -EINVAL ||
      address == 0) {
    return false;
  }
  constexpr size_t kLargestFrame = (256 * kKiB) >> kPageBits;
  const Address page = address >> kPageBits;
  if (page - tested_pages.end > kLargestFrame) tested_pages.begin = page;
  tested_pages.end = page + 1;
  return true;
}

MSGC_INLINE bool read_word(Address address, Address& word) {
  address = align_down(address, sizeof word);
  if (!tested_pages.contains(address >> kPageBits) && !test_page(address)) [[unlikely]] {
    return false;
  }
  word = *pointer_to<const Address>(address);
  return true;
}

[[gnu::noinline]] bool is_still_loaded(const Frame& frame) {
  dl_find_object found;
  return _dl_find_object(pointer_to(frame.instruction), &found) == 0 && frame.module->is(found);
}

// Null for an address in no module, such as generated code.
[[gnu::noinline]] const Frame* learn_frame(Address instruction) {
  dl_find_object found;
  if (_dl_find_object(pointer_to(instruction), &found) != 0) return nullptr;
  const StoreGuard guard;
  const Frame* const* known = frames_by_instruction.find(instruction);
  const Frame* frame = known != nullptr && (*known)->module->is(found) ? *known : nullptr;
  if (frame == nullptr) {
    const Module* module = module_for(found);
    if (module == nullptr) return nullptr;
    frame = frames.push(
        {instruction, module, frames.size(), find_unwind_rule(instruction, found.dlfo_eh_frame)});
    if (frame == nullptr || frames_by_instruction.insert(instruction, frame) == nullptr)
      return nullptr;
  }
  recent_frames.put(instruction, frame);
  return frame;
}

// `current` is a module that this walk has found to be loaded.
MSGC_INLINE const Frame* find_frame(Address instruction, const Module* current) {
  const Frame* frame = recent_frames.get(instruction);
  if (frame != nullptr && frame->instruction == instruction &&
      (frame->module == current || frame->module->permanent || is_still_loaded(*frame)))
      [[likely]] {
    return frame;
  }
  return learn_frame(instruction);
}

struct Registers {
  Address instruction;
  Address stack_pointer;
  Address frame_pointer;

  MSGC_INLINE bool step_to_caller(const UnwindRule& rule) {
    Address loaded = 0;
    const auto value = [&](const UnwindRule::Sum& sum) {
      if (sum.base == UnwindRule::kLoaded) [[unlikely]] {
        return loaded + sum.offset;
      }
      return (sum.base == UnwindRule::kStackPointer ? stack_pointer : frame_pointer) + sum.offset;
    };
    if (rule.return_address.base == UnwindRule::kNone) return false;
    if (rule.load.base != UnwindRule::kNone && !read_word(value(rule.load), loaded)) return false;
    Registers caller = {0, value(rule.stack_pointer), frame_pointer};
    // Only a signal can move to another stack.
    if (caller.stack_pointer <= stack_pointer && !rule.is_signal_frame()) return false;
    if (!read_word(value(rule.return_address), caller.instruction)) return false;
    if (rule.frame_pointer.base != UnwindRule::kNone &&
        !read_word(value(rule.frame_pointer), caller.frame_pointer)) {
      return false;
    }
    // A return address may belong to the next line, or even the next function.
    if (!rule.is_signal_frame()) [[likely]] {
      --caller.instruction;
    }
    *this = caller;
    return true;
  }
};

MSGC_INLINE void walk(const auto& visit) {
  if (unwinder_state() != Unwinder::ready) return;
  // Asking for the frame's address makes the compiler lay it out in the classic way.
  const auto* own = static_cast<const Address*>(__builtin_frame_address(0));
  Registers registers = {own[1] - 1, address_of(&own[2]), own[0]};
  for (const Module* current = nullptr;;) {
    const Frame* frame = find_frame(registers.instruction, current);
    if (frame == nullptr || !visit(*frame, registers.stack_pointer)) return;
    current = frame->module;
    if (!registers.step_to_caller(frame->rule)) return;
  }
}

}  // namespace

const Frame& frame_at(uint32_t index) { return frames[index]; }

void capture_stack(Stack& stack) {
  uint32_t depth = 0;
  uint64_t hash = 1;
  walk([&](const Frame& frame, Address) {
    if (frame.module->is_ours) return true;
    stack.indices[depth++] = frame.index;
    hash = (std::rotl(hash, 26) ^ frame.index) * 0x9e3779b97f4a7c15;
    return depth < Stack::kMaxDepth;
  });
  stack.depth = depth;
  stack.hash = hash;
}

void walk_stack(FunctionRef<bool(const Frame&, Address)> visit) { walk(visit); }

}  // namespace msgc::report
