// Which of a module's functions an interrupted thread is in.
//
// From glibc 2.41 on, a function such as read leaves its system call to shared code some calls
// deeper, so the instruction alone no longer says which call it was. Words on the stack that look
// like return addresses may be stale. The module's unwind tables say which are not.
#pragma once

#include <ucontext.h>

#include <algorithm>
#include <array>

#include "os/base.h"

namespace msgc::os {

// Takes no lock and makes no call, so it is safe in a signal handler.
class CallChain {
 public:
  // `tables` is the module's .eh_frame_hdr, or 0. The chain ends where the module does, or at a
  // frame that is not of the plainest sort.
  CallChain(const ucontext_t& context, Address tables);

  bool includes(Address function) const {
    return std::ranges::any_of(functions_, [&](Range code) { return code.contains(function); });
  }

 private:
  std::array<Range, 4> functions_{};  // the innermost first
};

}  // namespace msgc::os
