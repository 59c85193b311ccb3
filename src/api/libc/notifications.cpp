// Calls that give the kernel a value to hand back later. Each value is noted after the call, and
// until then it is among the call's arguments or in the caller's own structure.

#include <aio.h>
#include <linux/io_uring.h>
#include <netdb.h>
#include <sys/epoll.h>

#include <csignal>

#include "api/libc/effects.h"
#include "heap/object.h"
#include "os/files/descriptors.h"
#include "roots/epoll.h"
#include "roots/kernel.h"
#include "roots/signal_values.h"

namespace msgc::api {
namespace {

using roots::Notifier;

// The kernel has accepted `event`, which may be null, for a timer or a message queue.
void note_notification(Notifier kind, Address name, const sigevent* event) {
  if (event == nullptr || event->sigev_notify == SIGEV_NONE)
    return roots::forget_notifier(kind, name);
  roots::note_notifier(kind, name, event->sigev_notify == SIGEV_THREAD ? 0 : event->sigev_signo,
                       address_of(event->sigev_value.sival_ptr));
}

// Whether libc is to start a thread for the event.
bool starts_thread(const Call& call, const sigevent* event) {
  return !call.is_raw() && event != nullptr && event->sigev_notify == SIGEV_THREAD;
}

// libc queues this signal itself when a request ends, and forgets the request.
void note_completion_signal(const sigevent* event) {
  if (event != nullptr && event->sigev_notify == SIGEV_SIGNAL &&
      heap::contains(address_of(event->sigev_value.sival_ptr))) {
    roots::note_unlisted_values(event->sigev_signo);
  }
}

void note_request(const aiocb* request) {
  if (request != nullptr) note_completion_signal(&request->aio_sigevent);
}

}  // namespace

long effect::create_epoll(Call& call) {
  const long epoll = call();
  if (epoll >= 0) roots::note_epoll_set(static_cast<int>(epoll));
  return epoll;
}

long effect::change_epoll(Call& call) {
  if (call() != 0) return -1;
  const bool deletes = call.integer(1) == EPOLL_CTL_DEL;
  roots::note_epoll_entry(call.integer(0), call.integer(2),
                          deletes ? 0 : call.pointer<epoll_event>(3)->data.u64);
  return 0;
}

// After the signal, libc's functions take the value, and the system calls a structure that has it.
long effect::queue_signal(Call& call) {
  if (call() != 0) return -1;
  const size_t index = call.number == SYS_rt_tgsigqueueinfo ? 2 : 1;
  Address value = call.words[index + 1];
  if (call.is_raw() && value != 0) value = address_of(pointer_to<siginfo_t>(value)->si_ptr);
  roots::note_queued_value(call.integer(index), value);
  return 0;
}

// libc keeps the value of a timer that starts a thread. Its name for any other is the kernel's.
long effect::create_timer(Call& call) {
  if (call() != 0) return -1;
  const auto* const event = call.pointer<const sigevent>(1);
  const Address name = call.is_raw() ? *call.pointer<int>(2) : *call.pointer<Address>(2);
  if (!starts_thread(call, event)) note_notification(Notifier::timer, name, event);
  return 0;
}

long effect::delete_timer(Call& call) {
  if (call() != 0) return -1;
  roots::forget_notifier(Notifier::timer, call.is_raw() ? call.integer(0) : call.words[0]);
  return 0;
}

long effect::ask_for_notice(Call& call) {
  const auto* const event = call.pointer<const sigevent>(1);
  // libc allocates a copy of the attributes, and leaves its address to the kernel alone.
  if (starts_thread(call, event) && event->sigev_notify_attributes != nullptr)
    roots::note_unlisted_pointer();
  os::forbid_private_tables();
  if (call() != 0) return -1;
  note_notification(Notifier::message_queue, call.integer(0), event);
  return 0;
}

// The address belongs to this thread, until the same call replaces it.
long effect::register_for_thread(Call& call) {
  const long result = call();
  if (result >= 0)
    roots::note_notifier(Notifier::thread, call.number << 32 | os::thread_id(), 0, call.words[0]);
  return result;
}

long effect::create_aio_context(Call& call) {
  if (call() != 0) return -1;
  roots::note_request_queue(true);
  return 0;
}

long effect::create_ring(Call& call) {
  const long ring = call();
  if (ring < 0) return ring;
  roots::note_new_ring(static_cast<int>(ring), call.pointer<io_uring_params>(1)->flags);
  roots::note_request_queue(false);
  return ring;
}

long effect::change_ring(Call& call) {
  roots::note_ring_registration(call.integer(1));
  return call();
}

long effect::submit_request(Call& call) {
  note_request(call.pointer<aiocb>(0));
  return call();
}

long effect::submit_sync(Call& call) {
  note_request(call.pointer<aiocb>(1));
  return call();
}

long effect::submit_list(Call& call) {
  if (call.integer(0) == LIO_NOWAIT) note_completion_signal(call.pointer<sigevent>(3));
  for (int index = 0; index < call.integer(2); ++index)
    note_request(call.pointer<aiocb*>(1)[index]);
  return call();
}

long effect::submit_lookups(Call& call) {
  if (call.integer(0) == GAI_NOWAIT) note_completion_signal(call.pointer<sigevent>(3));
  return call();
}

}  // namespace msgc::api
