#include "collector/own_stack.h"

#include <cerrno>
#include <csignal>

#include "arch/cpu.h"
#include "os/memory/metadata.h"
#include "os/sandbox/seccomp.h"
#include "os/signals.h"
#include "world/stop_signal.h"

namespace msgc::collector {

void OwnStack::allocate() {
  constexpr size_t kSize = 256 * kKiB;
  if (void* const stack = os::allocate_metadata(kSize)) stack_ = Range::of(stack, kSize);
}

void OwnStack::run(FunctionRef<void(const Caller&)> body) {
  if (stack_.empty()) return;
  const int saved_errno = errno;
  {
    const os::BlockedSignals blocked;
    arch::call_on_stack(stack_, [&](const arch::CallerState& caller) {
      callers_stack_pointer_ = caller.stack_pointer;
      WipedFrames::note_depth(caller.stack_pointer);
      os::look_for_unseen_seccomp_filter();
      const arch::AllProtectionKeys all_keys;
      stack_t alternate{};
      os::syscall(SYS_sigaltstack, nullptr, &alternate);
      const Range alternate_stack = Range::of(alternate.ss_sp, alternate.ss_size);
      body({os::thread_id(),
            arch::thread_pointer(),
            caller.stack_pointer,
            Range::of(&caller.registers, sizeof caller.registers),
            {},
            alternate_stack.begin,
            alternate_stack.contains(caller.stack_pointer)});
      world::before_unblocking_signals(blocked.previous());
    });
  }
  errno = saved_errno;
}

void OwnStack::run_on_callers(FunctionRef<void()> body) const {
  if (!stack_.contains(address_of(__builtin_frame_address(0)))) return body();
  const Address top = align_down(callers_stack_pointer_ - arch::kRedZone, 16);
  arch::call_on_stack({0, top}, [&](const arch::CallerState& /*collector*/) { body(); });
}

[[gnu::noinline]] void WipedFrames::wipe() {
  constexpr size_t kDeepestSlowPath = 4 * kKiB;
  const size_t size = address_of(__builtin_frame_address(0)) - ~std::exchange(deepest, 0);
  if (size > kDeepestSlowPath) return;  // a signal handler collected, on another stack
  auto* const words = static_cast<volatile Address*>(__builtin_alloca(size));
  for (size_t index = 0; index < size / sizeof(Address); ++index) words[index] = 0;
}

}  // namespace msgc::collector
