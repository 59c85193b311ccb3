#include "report/stacks/stacks.h"

#include "os/memory/address_map.h"
#include "os/signals.h"

namespace msgc::report {
namespace {

constinit StableList<KnownCall> frames;
constinit os::AddressMap<const KnownCall*> frames_by_instruction;
constinit RecentItems<const KnownCall> recent_frames;

// Unwind tables can be wrong, and a fiber's stack can end in anything, so a page is tested before
// it is first read. These are page numbers: addresses would keep a stack in the heap alive.
constexpr unsigned kPageBits = 12;
constinit thread_local Range tested_pages;

Range tested_bytes() { return {tested_pages.begin << kPageBits, tested_pages.end << kPageBits}; }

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

[[gnu::noinline]] bool is_still_loaded(const KnownCall& frame) {
  dl_find_object found;
  return _dl_find_object(pointer_to(frame.instruction), &found) == 0 && frame.module->is(found);
}

PlainRule plain_form_of(const UnwindRule& rule) {
  constexpr int32_t kWord = sizeof(Address);
  const auto [size, base] = rule.stack_pointer;
  const bool saves = rule.frame_pointer.base != UnwindRule::kNone;
  const int32_t saved_below = saves ? size - rule.frame_pointer.offset : kWord;
  if (rule.load.base != UnwindRule::kNone || rule.return_address.base != base ||
      base == UnwindRule::kNone || rule.return_address.offset != size - kWord ||
      (saves && (rule.frame_pointer.base != base || saved_below <= kWord || saved_below > 255))) {
    return {};
  }
  return {size, static_cast<uint8_t>(saved_below), base == UnwindRule::kFramePointer};
}

// Null for an address in no module, such as generated code.
[[gnu::noinline]] const KnownCall* learn_frame(Address instruction) {
  dl_find_object found;
  if (_dl_find_object(pointer_to(instruction), &found) != 0) return nullptr;
  const StoreGuard guard;
  const KnownCall* const* known = frames_by_instruction.find(instruction);
  const KnownCall* frame = known != nullptr && (*known)->module->is(found) ? *known : nullptr;
  if (frame == nullptr) {
    const KnownModule* module = module_for(found);
    if (module == nullptr) return nullptr;
    const UnwindRule rule = find_unwind_rule(instruction, found.dlfo_eh_frame);
    frame = frames.push({instruction, module, frames.size(), plain_form_of(rule), nullptr, rule});
    if (frame == nullptr || frames_by_instruction.insert(instruction, frame) == nullptr)
      return nullptr;
  }
  recent_frames.put(instruction, frame);
  return frame;
}

// The walk is bound by the latency of going from a return address to its rule. A callee's first
// caller is a guess that the processor can follow before that address has been read.
MSGC_INLINE const KnownCall* find_caller(const KnownCall& callee, Address instruction) {
  const KnownCall* const guess = __atomic_load_n(&callee.first_caller, __ATOMIC_ACQUIRE);
  const KnownCall* frame = guess;
  if (guess == nullptr || guess->instruction != instruction) {
    frame = recent_frames.get(instruction);
    if (frame == nullptr || frame->instruction != instruction) frame = learn_frame(instruction);
    if (guess == nullptr) __atomic_store_n(&callee.first_caller, frame, __ATOMIC_RELEASE);
    if (frame == nullptr) return nullptr;
  }
  const bool loaded =
      frame->module == callee.module || frame->module->permanent || is_still_loaded(*frame);
  return loaded ? frame : learn_frame(instruction);
}

struct Registers {
  Address instruction;
  Address stack_pointer;
  Address frame_pointer;

  // Nearly every frame is of this shape and lies in pages that have been tested. Which register it
  // is based on and whether it saves the frame pointer are hard to predict, so neither is a branch.
  MSGC_INLINE bool try_plain_step(const PlainRule& rule, Range readable) {
    const Address top = (rule.uses_frame_pointer ? frame_pointer : stack_pointer) + rule.size;
    const Address saved_at = top - rule.saved_frame_pointer;
    if (rule.saved_frame_pointer == 0 || top <= stack_pointer || top > readable.end ||
        saved_at < readable.begin) [[unlikely]] {
      return false;
    }
    const Address saved = *pointer_to<const Address>(saved_at);
    const Address keep = Address{rule.saved_frame_pointer != sizeof(Address)} - 1;
    *this = {pointer_to<const Address>(top)[-1] - 1, top, (frame_pointer & keep) | (saved & ~keep)};
    return true;
  }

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
  Range readable = tested_bytes();
  constinit static KnownCall walker{};  // stands for this function
  for (const KnownCall* frame = &walker;;) {
    frame = find_caller(*frame, registers.instruction);
    if (frame == nullptr || !visit(*frame, registers.stack_pointer)) return;
    if (registers.try_plain_step(frame->plain_rule, readable)) continue;
    if (!registers.step_to_caller(frame->rule)) return;
    readable = tested_bytes();
  }
}

}  // namespace

const KnownCall& frame_at(uint32_t index) { return frames[index]; }

void capture_stack(Stack& stack) {
  uint32_t depth = 0;
  uint64_t hash = 1;
  walk([&](const KnownCall& frame, Address) {
    if (frame.module->is_ours) return true;
    stack.indices[depth++] = frame.index;
    hash = (std::rotl(hash, 26) ^ frame.index) * 0x9e3779b97f4a7c15;
    return depth < Stack::kMaxDepth;
  });
  stack.depth = depth;
  stack.hash = hash;
}

void walk_stack(FunctionRef<bool(const KnownCall&, Address)> visit) { walk(visit); }

}  // namespace msgc::report
