// Which of a module's functions an interrupted thread is in.
//
// From glibc 2.41 on, a function such as read leaves its system call to shared code some calls
// deeper, so the instruction alone no longer says which call it was. Words on the stack that look
// like return addresses may be stale. The module's unwind tables say which are not.
#pragma once

#include <algorithm>
#include <array>

#include "arch/context.h"
#include "os/unwind/frame_rule.h"

namespace msgc::os {

// Safe in a signal handler.
class CallChain {
 public:
  // For a thread that is returning from a system call. `tables` is the module's .eh_frame_hdr, or
  // null. The chain ends where the module does.
  CallChain(const ucontext_t& context, const void* tables) {
    arch::Frame frame = arch::frame_of(context);
    for (Address& function : functions_) {
      const auto shape = find_function_shape(frame.return_address - 1, tables);
      if (shape) function = shape->start;
      if (!shape || !shape->rule.step(frame)) break;
    }
  }

  bool includes(Address function) const {
    return function != 0 && std::ranges::find(functions_, function) != functions_.end();
  }

 private:
  std::array<Address, 4> functions_{};  // the innermost first
};

}  // namespace msgc::os
