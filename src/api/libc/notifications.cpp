// Calls that give the kernel a value to hand back later. Each value is noted after the call, and
// until then it is in a register or in the caller's own structure.

#include "api/libc/notifications.h"

#include <aio.h>
#include <mqueue.h>
#include <netdb.h>
#include <pthread.h>

#include "api/libc/wrapper.h"
#include "heap/object.h"
#include "os/threads/helper_thread.h"
#include "roots/epoll.h"

namespace msgc::api {
namespace {

// libc queues this signal itself when a request ends, and forgets the request.
void note_completion_signal(const sigevent* event) {
  if (event != nullptr && event->sigev_notify == SIGEV_SIGNAL &&
      heap::contains(address_of(event->sigev_value.sival_ptr))) {
    roots::note_unlisted_values(event->sigev_signo);
  }
}

int submit(auto* request, auto call) {
  if (request != nullptr) note_completion_signal(&request->aio_sigevent);
  return call(request);
}

template <typename Request>
void note_completion_signals(Request* const* requests, int count, const sigevent* event) {
  note_completion_signal(event);
  for (int index = 0; index < count; ++index) {
    if (requests[index] != nullptr) note_completion_signal(&requests[index]->aio_sigevent);
  }
}

}  // namespace

void note_notification(roots::Notifier kind, Address name, const sigevent* event) {
  if (event == nullptr || event->sigev_notify == SIGEV_NONE)
    return roots::forget_notifier(kind, name);
  roots::note_notifier(kind, name, event->sigev_notify == SIGEV_THREAD ? 0 : event->sigev_signo,
                       address_of(event->sigev_value.sival_ptr));
}

void note_epoll_change(int epoll, int operation, int descriptor, const epoll_event* event) {
  roots::note_epoll_entry(epoll, descriptor, operation == EPOLL_CTL_DEL ? 0 : event->data.u64);
}

MSGC_WRAPPER int epoll_create(int size) noexcept {
  const int epoll = MSGC_NEXT(epoll_create)(size);
  roots::note_epoll_set(epoll);
  return epoll;
}

MSGC_WRAPPER int epoll_create1(int flags) noexcept {
  const int epoll = MSGC_NEXT(epoll_create1)(flags);
  roots::note_epoll_set(epoll);
  return epoll;
}

MSGC_WRAPPER int epoll_ctl(int epoll, int operation, int descriptor, epoll_event* event) noexcept {
  const int result = MSGC_NEXT(epoll_ctl)(epoll, operation, descriptor, event);
  if (result == 0) note_epoll_change(epoll, operation, descriptor, event);
  return result;
}

MSGC_WRAPPER int sigqueue(pid_t process, int signal, sigval value) noexcept {
  const int result = MSGC_NEXT(sigqueue)(process, signal, value);
  if (result == 0) roots::note_queued_value(signal, address_of(value.sival_ptr));
  return result;
}

MSGC_WRAPPER int pthread_sigqueue(pthread_t thread, int signal, sigval value) noexcept {
  const int result = MSGC_NEXT(pthread_sigqueue)(thread, signal, value);
  if (result == 0) roots::note_queued_value(signal, address_of(value.sival_ptr));
  return result;
}

// libc keeps the value of a timer that starts a thread.
MSGC_WRAPPER int timer_create(clockid_t clock, sigevent* event, timer_t* timer) noexcept {
  const int result = MSGC_NEXT(timer_create)(clock, event, timer);
  if (result == 0 && event != nullptr && event->sigev_notify != SIGEV_THREAD) {
    note_notification(roots::Notifier::timer, address_of(*timer), event);
  }
  return result;
}

MSGC_WRAPPER int timer_delete(timer_t timer) noexcept {
  const int result = MSGC_NEXT(timer_delete)(timer);
  if (result == 0) roots::forget_notifier(roots::Notifier::timer, address_of(timer));
  return result;
}

MSGC_VERSIONS(timer_create, "GLIBC_2.3.3", "GLIBC_2.34");
MSGC_VERSIONS(timer_delete, "GLIBC_2.3.3", "GLIBC_2.34");

MSGC_WRAPPER int mq_notify(mqd_t queue, const sigevent* event) noexcept {
  // libc allocates a copy of the attributes, and leaves its address to the kernel alone.
  if (event != nullptr && event->sigev_notify == SIGEV_THREAD &&
      event->sigev_notify_attributes != nullptr) {
    roots::note_unlisted_pointer();
  }
  os::forbid_own_descriptors();
  const int result = MSGC_NEXT(mq_notify)(queue, event);
  if (result == 0) note_notification(roots::Notifier::message_queue, queue, event);
  return result;
}

MSGC_WRAPPER int aio_read(aiocb* request) noexcept { return submit(request, MSGC_NEXT(aio_read)); }

MSGC_WRAPPER int aio_read64(aiocb64* request) noexcept {
  return submit(request, MSGC_NEXT(aio_read64));
}

MSGC_WRAPPER int aio_write(aiocb* request) noexcept {
  return submit(request, MSGC_NEXT(aio_write));
}

MSGC_WRAPPER int aio_write64(aiocb64* request) noexcept {
  return submit(request, MSGC_NEXT(aio_write64));
}

MSGC_WRAPPER int aio_fsync(int operation, aiocb* request) noexcept {
  return submit(request, [&](aiocb*) { return MSGC_NEXT(aio_fsync)(operation, request); });
}

MSGC_WRAPPER int aio_fsync64(int operation, aiocb64* request) noexcept {
  return submit(request, [&](aiocb64*) { return MSGC_NEXT(aio_fsync64)(operation, request); });
}

MSGC_WRAPPER int lio_listio(int mode, aiocb* const requests[], int count,
                            sigevent* event) noexcept {
  note_completion_signals(requests, count, mode == LIO_NOWAIT ? event : nullptr);
  return MSGC_NEXT(lio_listio)(mode, requests, count, event);
}

MSGC_WRAPPER int lio_listio64(int mode, aiocb64* const requests[], int count,
                              sigevent* event) noexcept {
  note_completion_signals(requests, count, mode == LIO_NOWAIT ? event : nullptr);
  return MSGC_NEXT(lio_listio64)(mode, requests, count, event);
}

MSGC_VERSIONS(lio_listio, "GLIBC_2.4", "GLIBC_2.34");
MSGC_VERSIONS(lio_listio64, "GLIBC_2.4", "GLIBC_2.34");

MSGC_WRAPPER int getaddrinfo_a(int mode, gaicb* requests[], int count, sigevent* event) {
  if (mode == GAI_NOWAIT) note_completion_signal(event);
  return MSGC_NEXT(getaddrinfo_a)(mode, requests, count, event);
}

}  // namespace msgc::api
