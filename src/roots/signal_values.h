// Values that the kernel will hand back with a signal or a notification, and does not list.
// The wrappers of the functions that pass them tell us. All of these are async-signal-safe.
#pragma once

#include "roots/visitor.h"

namespace msgc::roots {

// `value` has just been queued with `signal`. It is kept until no such signal is pending.
void note_queued_value(int signal, Address value);

// A timer or a message queue, which queues `value` with `signal` (or with none, if that is 0) at
// some later time. Or else an address that a thread has registered with the kernel.
enum class Notifier : uint8_t { timer, message_queue, thread };
void note_notifier(Notifier kind, Address name, int signal, Address value);
void forget_notifier(Notifier kind, Address name);

// From now on `signal` may be queued with a pointer that we are not told of.
void note_unlisted_values(int signal);
// The kernel has been given such a pointer for good.
void note_unlisted_pointer();
bool has_unlisted_pointer();

// The world is stopped. Returns kernel_pointers if there may be others.
Skip scan_signal_values(Visitor& visitor);

}  // namespace msgc::roots
