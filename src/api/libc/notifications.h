#pragma once

#include <sys/epoll.h>

#include <csignal>

#include "roots/signal_values.h"

namespace msgc::api {

// The kernel has accepted `event`, which may be null, for a timer or a message queue.
void note_notification(roots::Notifier kind, Address name, const sigevent* event);

// The kernel has accepted these arguments of epoll_ctl.
void note_epoll_change(int epoll, int operation, int descriptor, const epoll_event* event);

}  // namespace msgc::api
