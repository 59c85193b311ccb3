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

bool is_readable(Address word) {
  const auto passes = [](Address at) {
    return tested_pages.contains(at >> kPageBits) || test_page(align_down(at, sizeof at));
  };
  return passes(word) && passes(word + sizeof word - 1);
}

[[gnu::noinline]] bool is_still_loaded(const KnownCall& frame) {
  dl_find_object found;
  return _dl_find_object(pointer_to(frame.instruction), &found) == 0 && frame.module->is(found);
}

// The caller holds the StoreGuard.
void find_shape(KnownCall& call) {
  const KnownModule& module = *call.module;
  if (const auto shape = os::find_function_shape(call.instruction, module.unwind_tables)) {
    call.rule = shape->rule;
    return;
  }
  // With no stack to read, the result depends on the tables alone.
  arch::Frame frame{call.instruction + 1, 0, 0};
  const Unwound result = step_with_libunwind(frame, module.unwind_tables,
                                             [&](Address at) { return module.image.contains(at); });
  if (result == Unwound::undescribed) {
    // Code without tables can only be crossed by its frame pointer.
    call.rule = {.size = 2, .from_frame_pointer = true, .saved_frame_pointer = 2};
  } else {
    call.shape =
        result == Unwound::outermost ? KnownCall::Shape::outermost : KnownCall::Shape::unusual;
  }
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
    KnownCall call{instruction, module, frames.size(), KnownCall::Shape::usual, {}, nullptr};
    find_shape(call);
    frame = frames.push(call);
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

[[gnu::noinline]] std::optional<arch::Frame> step_with_care(const KnownCall& call,
                                                            arch::Frame frame) {
  if (call.shape == KnownCall::Shape::outermost) return {};
  if (call.shape == KnownCall::Shape::usual) {
    const Address end = call.rule.end_of(frame);
    const bool is_sound = end > frame.stack_pointer && is_readable(end - call.rule.bytes_read()) &&
                          is_readable(end - sizeof(Address));
    return is_sound ? std::optional(call.rule.caller_of(frame)) : std::nullopt;
  }
  const StoreGuard guard;
  const Unwound result = step_with_libunwind(frame, call.module->unwind_tables, [&](Address at) {
    return call.module->image.contains(at) || is_readable(at);
  });
  return result == Unwound::stepped ? std::optional(frame) : std::nullopt;
}

MSGC_INLINE void walk(const auto& visit) {
  if (unwinder_state() != Unwinder::ready) return;
  arch::Frame frame = arch::calling_frame();
  Range readable = tested_bytes();
  constinit static KnownCall walker{};  // stands for this function
  for (const KnownCall* call = &walker;;) {
    // A return address may belong to the next line, or even the next function.
    call = find_caller(*call, frame.return_address - 1);
    if (call == nullptr || !visit(*call, frame.stack_pointer)) return;
    // Nearly every frame is of a usual shape, and lies in pages that have been tested.
    const Address end = call->rule.end_of(frame);
    if (call->shape == KnownCall::Shape::usual && end > frame.stack_pointer &&
        end <= readable.end && end >= readable.begin + call->rule.bytes_read()) [[likely]] {
      frame = call->rule.caller_of(frame);
      continue;
    }
    const std::optional<arch::Frame> caller = step_with_care(*call, frame);
    if (!caller) return;
    frame = *caller;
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

bool is_in_signal_handler() {
  // Of the code that libc and this library have on a stack, only a signal's return is unusual.
  bool found = unwinder_state() != Unwinder::ready;
  walk_stack([&](const KnownCall& call, Address) {
    found =
        call.shape == KnownCall::Shape::unusual && (call.module->is_libc || call.module->is_ours);
    return !found;
  });
  return found;
}

void walk_stack(FunctionRef<bool(const KnownCall&, Address)> visit) { walk(visit); }

}  // namespace msgc::report
