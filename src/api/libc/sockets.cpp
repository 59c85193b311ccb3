// Calls on sockets that have a timeout, or that block until all their bytes have moved.

#include "api/libc/transfer.h"

namespace msgc::api {
namespace {

// For call(buffer, size). Peeking takes nothing, so it starts again from the first byte.
MSGC_INLINE ssize_t receive(int socket, void* buffer, size_t size, int flags, auto call) {
  return transfer_all(
      Transfer::receiving(socket, flags), [&] { return size; },
      [&](Progress& progress) {
        const size_t done = progress.done;
        if ((flags & MSG_PEEK) == 0) return call(static_cast<char*>(buffer) + done, size - done);
        const ssize_t seen = call(buffer, size);
        if (seen > 0) progress = {0, size};
        return seen;
      });
}

MSGC_INLINE ssize_t recv_through(int socket, void* buffer, size_t size, int flags) {
  return receive(socket, buffer, size, flags, [&](void* rest, size_t left) {
    return MSGC_NEXT(recv)(socket, rest, left, flags);
  });
}

MSGC_INLINE ssize_t recvfrom_through(int socket, void* buffer, size_t size, int flags,
                                     sockaddr* sender, socklen_t* sender_size) {
  return receive(socket, buffer, size, flags, [&](void* rest, size_t left) {
    return MSGC_NEXT(recvfrom)(socket, rest, left, flags, sender, sender_size);
  });
}

bool carries_descriptors(msghdr& message) {
  for (cmsghdr* item = CMSG_FIRSTHDR(&message); item != nullptr;
       item = CMSG_NXTHDR(&message, item)) {
    if (item->cmsg_level == SOL_SOCKET && item->cmsg_type == SCM_RIGHTS) return true;
  }
  return false;
}

}  // namespace

MSGC_WRAPPER int accept(int socket, sockaddr* peer, socklen_t* size) {
  return transfer_once(socket, POLLIN, [&] { return MSGC_NEXT(accept)(socket, peer, size); });
}

MSGC_WRAPPER int accept4(int socket, sockaddr* peer, socklen_t* size, int flags) {
  return transfer_once(socket, POLLIN,
                       [&] { return MSGC_NEXT(accept4)(socket, peer, size, flags); });
}

MSGC_WRAPPER int connect(int socket, const sockaddr* peer, socklen_t size) {
  return connect_through(socket, peer, [&] { return MSGC_NEXT(connect)(socket, peer, size); });
}

MSGC_WRAPPER ssize_t recv(int socket, void* buffer, size_t size, int flags) {
  return recv_through(socket, buffer, size, flags);
}

MSGC_WRAPPER ssize_t __recv_chk(int socket, void* buffer, size_t size, size_t room, int flags) {
  if (size > room) __chk_fail();
  return recv_through(socket, buffer, size, flags);
}

MSGC_WRAPPER ssize_t recvfrom(int socket, void* buffer, size_t size, int flags, sockaddr* sender,
                              socklen_t* sender_size) {
  return recvfrom_through(socket, buffer, size, flags, sender, sender_size);
}

MSGC_WRAPPER ssize_t __recvfrom_chk(int socket, void* buffer, size_t size, size_t room, int flags,
                                    sockaddr* sender, socklen_t* sender_size) {
  if (size > room) __chk_fail();
  return recvfrom_through(socket, buffer, size, flags, sender, sender_size);
}

MSGC_WRAPPER ssize_t recvmsg(int socket, msghdr* message, int flags) {
  const Transfer transfer = Transfer::receiving(socket, flags);
  const bool waits_for_all = transfer.may_be_short != Transfer::Short::any_time;
  const size_t control_room = waits_for_all ? message->msg_controllen : 0;
  // Descriptors end a message, whatever its size.
  const auto size = [&] {
    return carries_descriptors(*message) ? 0 : total_size(message->msg_iov, message->msg_iovlen);
  };
  return transfer_all(transfer, size, [&](Progress& progress) {
    if (progress.done == 0) return MSGC_NEXT(recvmsg)(socket, message, flags);
    const bool peeks = (flags & MSG_PEEK) != 0;
    Progress afresh{0, progress.done + progress.asked};
    const VectorRest rest(message->msg_iov, message->msg_iovlen, peeks ? afresh : progress);
    msghdr more{nullptr, 0, rest.data(), rest.size(), message->msg_control, control_room, 0};
    const ssize_t got = MSGC_NEXT(recvmsg)(socket, &more, flags);
    if (got <= 0) return got;
    if (peeks) progress = afresh;
    message->msg_controllen = more.msg_controllen;
    message->msg_flags |= more.msg_flags;
    return got;
  });
}

MSGC_WRAPPER int recvmmsg(int socket, mmsghdr* messages, unsigned count, int flags,
                          timespec* timeout) {
  const bool all = (flags & (MSG_WAITFORONE | MSG_DONTWAIT)) == 0;
  const Transfer transfer{socket, POLLIN, all ? Transfer::Short::never : Transfer::Short::any_time};
  // This is asked when a call has been cut short after some messages. The kernel then keeps the
  // interruption as the socket's next error, and reading that clears it.
  const auto size = [&] {
    if (!all || (timeout != nullptr && timeout->tv_sec == 0 && timeout->tv_nsec == 0)) return 0U;
    socket_option(socket, SO_ERROR);
    return count;
  };
  return static_cast<int>(transfer_all(transfer, size, [&](Progress& progress) -> ssize_t {
    return MSGC_NEXT(recvmmsg)(socket, messages + progress.done, count - progress.done, flags,
                               timeout);
  }));
}

MSGC_WRAPPER ssize_t send(int socket, const void* buffer, size_t size, int flags) {
  return transfer_buffer(
      Transfer::sending(socket, flags), buffer, size,
      [&](const void* rest, size_t left) { return MSGC_NEXT(send)(socket, rest, left, flags); });
}

MSGC_WRAPPER ssize_t sendto(int socket, const void* buffer, size_t size, int flags,
                            const sockaddr* peer, socklen_t peer_size) {
  return transfer_buffer(
      Transfer::sending(socket, flags), buffer, size, [&](const void* rest, size_t left) {
        const int rest_flags = rest == buffer ? flags : flags & ~MSG_FASTOPEN;
        return MSGC_NEXT(sendto)(socket, rest, left, rest_flags, peer, peer_size);
      });
}

MSGC_WRAPPER ssize_t sendmsg(int socket, const msghdr* message, int flags) {
  return transfer_all(
      Transfer::sending(socket, flags),
      [&] { return total_size(message->msg_iov, message->msg_iovlen); },
      [&](Progress& progress) {
        if (progress.done == 0) return MSGC_NEXT(sendmsg)(socket, message, flags);
        // The control data went with the first bytes.
        const VectorRest rest(message->msg_iov, message->msg_iovlen, progress);
        const msghdr more{nullptr, 0, rest.data(), rest.size(), nullptr, 0, 0};
        return MSGC_NEXT(sendmsg)(socket, &more, flags & ~MSG_FASTOPEN);
      });
}

MSGC_WRAPPER int sendmmsg(int socket, mmsghdr* messages, unsigned count, int flags) {
  return static_cast<int>(transfer_all(
      Transfer::sending(socket, flags),
      // On a stream, the last message may have gone in part, which the caller has to check anyway.
      [&] { return socket_option(socket, SO_TYPE) == SOCK_STREAM ? 0 : size_t{count}; },
      [&](Progress& progress) -> ssize_t {
        return MSGC_NEXT(sendmmsg)(socket, messages + progress.done, count - progress.done, flags);
      }));
}

}  // namespace msgc::api
