#pragma once

#include <csignal>

#include "roots/signal_values.h"

namespace msgc::api {

// The kernel has accepted `event`, which may be null, for a timer or a message queue.
void note_notification(roots::Notifier kind, Address name, const sigevent* event);

}  // namespace msgc::api
