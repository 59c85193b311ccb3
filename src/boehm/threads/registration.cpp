// Threads that the client registers itself, and the signals that stop them.
#include "boehm/runtime/messages.h"
#include "boehm/runtime/start.h"
#include "boehm/runtime/tuning.h"

using namespace msgc;
using namespace msgc::boehm;

namespace {

void choose_signal(int& chosen, int signal, const char* function) {
  if (signal < 1 || signal > 64) fail(function, "there is no such signal");
  if (!is_initialized()) chosen = signal;
}

}  // namespace

MSGC_BOEHM void GC_set_suspend_signal(int signal) {
  if (signal != -1) choose_signal(stop_signal, signal, __func__);
}
MSGC_BOEHM void GC_set_thr_restart_signal(int signal) {
  if (signal != -1) choose_signal(suspend_signal, signal, __func__);
}
MSGC_BOEHM int GC_get_suspend_signal() { return stop_signal; }
MSGC_BOEHM int GC_get_thr_restart_signal() { return suspend_signal; }

MSGC_BOEHM void GC_allow_register_threads() {
  initialize();
  announce_markers();
}

MSGC_BOEHM int GC_thread_is_registered() {
  return current_thread != nullptr && current_thread->state == Thread::State::registered ? 1 : 0;
}

MSGC_BOEHM int GC_register_my_thread(const StackBase* base) {
  initialize();
  if (GC_thread_is_registered() != 0) return kDuplicate;
  register_current_thread(address_of(base->bottom));
  return kSuccess;
}

MSGC_BOEHM int GC_unregister_my_thread() {
  withdraw_current_thread();
  return kSuccess;
}

MSGC_BOEHM int GC_get_stack_base(StackBase* base) {
  const Range stack = stack_of_current_thread();
  base->bottom = pointer_to(stack.end);
  return stack.empty() ? kUnimplemented : kSuccess;
}
