// Calls on sockets that have a timeout, or that block until all their bytes have moved.

#include "api/libc/sockets.h"

namespace msgc::api {
namespace {

MSGC_INLINE ssize_t recv_through(int socket, void* buffer, size_t size, int flags) {
  return receive_bytes(socket, buffer, size, flags, [&](void* rest, size_t left) {
    return MSGC_NEXT(recv)(socket, rest, left, flags);
  });
}

MSGC_INLINE ssize_t recvfrom_through(int socket, void* buffer, size_t size, int flags,
                                     sockaddr* sender, socklen_t* sender_size) {
  return receive_bytes(socket, buffer, size, flags, [&](void* rest, size_t left) {
    return MSGC_NEXT(recvfrom)(socket, rest, left, flags, sender, sender_size);
  });
}

}  // namespace

bool carries_descriptors(msghdr& message) {
  for (cmsghdr* item = CMSG_FIRSTHDR(&message); item != nullptr;
       item = CMSG_NXTHDR(&message, item)) {
    if (item->cmsg_level == SOL_SOCKET && item->cmsg_type == SCM_RIGHTS) return true;
  }
  return false;
}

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
  return receive_message(socket, message, flags,
                         [&](msghdr* rest) { return MSGC_NEXT(recvmsg)(socket, rest, flags); });
}

MSGC_WRAPPER int recvmmsg(int socket, mmsghdr* messages, unsigned count, int flags,
                          timespec* timeout) {
  return static_cast<int>(
      receive_messages(socket, messages, count, flags, timeout, [&](mmsghdr* rest, unsigned left) {
        return MSGC_NEXT(recvmmsg)(socket, rest, left, flags, timeout);
      }));
}

MSGC_WRAPPER ssize_t send(int socket, const void* buffer, size_t size, int flags) {
  return send_bytes(socket, buffer, size, flags,
                    [&](auto... rest) { return MSGC_NEXT(send)(socket, rest...); });
}

MSGC_WRAPPER ssize_t sendto(int socket, const void* buffer, size_t size, int flags,
                            const sockaddr* peer, socklen_t peer_size) {
  return send_bytes(socket, buffer, size, flags, [&](auto... rest) {
    return MSGC_NEXT(sendto)(socket, rest..., peer, peer_size);
  });
}

MSGC_WRAPPER ssize_t sendmsg(int socket, const msghdr* message, int flags) {
  return send_message(socket, message, flags,
                      [&](auto... rest) { return MSGC_NEXT(sendmsg)(socket, rest...); });
}

MSGC_WRAPPER int sendmmsg(int socket, mmsghdr* messages, unsigned count, int flags) {
  return static_cast<int>(
      send_messages(socket, messages, count, flags, [&](mmsghdr* rest, unsigned left) {
        return MSGC_NEXT(sendmmsg)(socket, rest, left, flags);
      }));
}

}  // namespace msgc::api
