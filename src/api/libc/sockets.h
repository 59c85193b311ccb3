// How each call on a socket goes on after a stop, whether libc's function or syscall() makes it.
#pragma once

#include "api/libc/transfer.h"

namespace msgc::api {

bool carries_descriptors(msghdr& message);

// For call(buffer, size). Peeking takes nothing, so it starts again from the first byte.
MSGC_INLINE ssize_t receive_bytes(int socket, void* buffer, size_t size, int flags, auto call) {
  return transfer_all(
      Transfer::receiving(socket, flags), [&] { return size; },
      [&](Progress& progress) -> ssize_t {
        if ((flags & MSG_PEEK) == 0)
          return call(static_cast<char*>(buffer) + progress.done, progress.next_of(size));
        const ssize_t seen = call(buffer, size);
        if (seen > 0) progress = {0, size};
        return seen;
      });
}

// For call(buffer, size, flags).
MSGC_INLINE ssize_t send_bytes(int socket, const void* buffer, size_t size, int flags, auto call) {
  return transfer_buffer(Transfer::sending(socket, flags), buffer, size,
                         [&](const void* rest, size_t left) {
                           return call(rest, left, rest == buffer ? flags : flags & ~MSG_FASTOPEN);
                         });
}

// For call(message).
MSGC_INLINE ssize_t receive_message(int socket, msghdr* message, int flags, auto call) {
  const Transfer transfer = Transfer::receiving(socket, flags);
  const bool waits_for_all = transfer.waits_for == Transfer::Goal::all_of_a_stream;
  const size_t control_room = waits_for_all ? message->msg_controllen : 0;
  // Descriptors end a message, whatever its size, and must not come where there is no room.
  const auto size = [&] {
    const bool ends =
        waits_for_all ? carries_descriptors(*message) : message->msg_control != nullptr;
    return ends ? 0 : total_size(message->msg_iov, message->msg_iovlen);
  };
  return transfer_all(transfer, size, [&](Progress& progress) -> ssize_t {
    if (progress.done == 0) return call(message);
    const bool peeks = (flags & MSG_PEEK) != 0;
    Progress afresh{0, progress.done + progress.asked};
    const VectorRest rest(message->msg_iov, message->msg_iovlen, peeks ? afresh : progress);
    msghdr more{nullptr, 0, rest.data(), rest.size(), message->msg_control, control_room, 0};
    const ssize_t got = call(&more);
    if (got <= 0) return got;
    if (peeks) progress = afresh;
    message->msg_controllen = more.msg_controllen;
    message->msg_flags |= more.msg_flags;
    return got;
  });
}

// For call(message, flags).
MSGC_INLINE ssize_t send_message(int socket, const msghdr* message, int flags, auto call) {
  return transfer_all(
      Transfer::sending(socket, flags),
      [&] { return total_size(message->msg_iov, message->msg_iovlen); },
      [&](Progress& progress) -> ssize_t {
        if (progress.done == 0) return call(message, flags);
        // The control data went with the first bytes.
        const VectorRest rest(message->msg_iov, message->msg_iovlen, progress);
        const msghdr more{nullptr, 0, rest.data(), rest.size(), nullptr, 0, 0};
        return call(&more, flags & ~MSG_FASTOPEN);
      });
}

// These two are for call(messages, count).
MSGC_INLINE ssize_t receive_messages(int socket, mmsghdr* messages, unsigned count, int flags,
                                     const timespec* timeout, auto call) {
  const bool all = (flags & (MSG_WAITFORONE | MSG_DONTWAIT)) == 0;
  // This is asked when a call has been cut short after some messages. The kernel then keeps the
  // interruption as the socket's next error, and reading that clears it.
  const auto size = [&] {
    if (!all || (timeout != nullptr && timeout->tv_sec == 0 && timeout->tv_nsec == 0)) return 0U;
    socket_option(socket, SO_ERROR);
    return count;
  };
  return transfer_all({socket, POLLIN, all ? Transfer::Goal::all : Transfer::Goal::anything}, size,
                      [&](Progress& progress) -> ssize_t {
                        return call(messages + progress.done, count - progress.done);
                      });
}

MSGC_INLINE ssize_t send_messages(int socket, mmsghdr* messages, unsigned count, int flags,
                                  auto call) {
  return transfer_all(
      Transfer::sending(socket, flags),
      // On a stream, the last message may have gone in part, which the caller has to check anyway.
      [&] { return socket_option(socket, SO_TYPE) == SOCK_STREAM ? 0 : size_t{count}; },
      [&](Progress& progress) -> ssize_t {
        return call(messages + progress.done, count - progress.done);
      });
}

}  // namespace msgc::api
