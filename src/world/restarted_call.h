// Blocking calls that the kernel itself makes again after our stop signal.
//
// A handler of the program's that lacks SA_RESTART would have ended such a call. But if its signal
// comes during a stop, it runs just before the call is made again, and the call goes on waiting.
// That would hang a program that puts an alarm on a read.
#pragma once

#include "arch/context.h"
#include "os/signals.h"

namespace msgc::world {

// Whether the thread was in one of the calls that a handler can end.
bool is_restarting_wait(const ucontext_t& context);

// Whether any of these signals has a handler that ends such a call.
bool any_ends_waits(os::SignalSet signals);

// The kernel prefers a call's result to a signal, so a child that writes and exits interrupts no
// read. If the call would not wait now, this gives it its result, or restarts it, and returns true.
bool finish_if_ready(long number, arch::ReturningCall& call);

}  // namespace msgc::world
