// Calls on sockets that have a timeout, or that block until all their bytes have moved.

#include "api/libc/effects.h"
#include "api/libc/transfer.h"

namespace msgc::api {
namespace {

// For a call that is complete unless it fails.
MSGC_INLINE ssize_t transfer_once(int socket, short events, const auto& call) {
  return transfer_all(
      {socket, events}, [] { return size_t{0}; }, [&](Progress&) { return call(); });
}

bool carries_descriptors(msghdr& message) {
  for (cmsghdr* item = CMSG_FIRSTHDR(&message); item != nullptr;
       item = CMSG_NXTHDR(&message, item)) {
    if (item->cmsg_level == SOL_SOCKET && item->cmsg_type == SCM_RIGHTS) return true;
  }
  return false;
}

// For a call whose second and third arguments are messages and their count.
ssize_t call_for_rest(const Call& call, const Progress& progress) {
  return call.with(1, call.pointer<mmsghdr>(1) + progress.done, call.words[2] - progress.done);
}

}  // namespace

long effect::accept(Call& call) { return transfer_once(call.integer(0), POLLIN, call); }

// The connection goes on being made during a stop, and a second call waits for it.
long effect::connect(Call& call) {
  const int saved_errno = errno;
  bool interrupted = false;
  const ssize_t result = transfer_once(call.integer(0), POLLOUT, [&] {
    const ssize_t outcome = call();
    interrupted |= outcome != 0 && errno == EINTR;
    return outcome;
  });
  if (result == 0 || (interrupted && errno == EISCONN)) {
    errno = saved_errno;
    return 0;
  }
  const auto* const peer = call.pointer<const sockaddr>(1);
  if (interrupted && (errno == EALREADY || (errno == EAGAIN && peer->sa_family != AF_UNIX))) {
    errno = EINPROGRESS;
  }
  return -1;
}

// Peeking takes nothing, so it starts again from the first byte.
long effect::receive_bytes(Call& call) {
  const size_t size = call.words[2];
  const int flags = call.integer(3);
  return transfer_all(
      Transfer::receiving(call.integer(0), flags), [&] { return size; },
      [&](Progress& progress) {
        if ((flags & MSG_PEEK) == 0)
          return call.with(1, call.words[1] + progress.done, progress.next_of(size));
        const ssize_t seen = call();
        if (seen > 0) progress = {0, size};
        return seen;
      });
}

long effect::send_bytes(Call& call) {
  const size_t size = call.words[2];
  const int flags = call.integer(3);
  return transfer_all(
      Transfer::sending(call.integer(0), flags), [&] { return size; },
      [&](Progress& progress) {
        return call.with(1, call.words[1] + progress.done, progress.next_of(size),
                         progress.done == 0 ? flags : flags & ~MSG_FASTOPEN);
      });
}

long effect::receive_message(Call& call) {
  auto* const message = call.pointer<msghdr>(1);
  const int flags = call.integer(2);
  const Transfer transfer = Transfer::receiving(call.integer(0), flags);
  const bool waits_for_all = transfer.waits_for == Transfer::Goal::all_of_a_stream;
  const size_t control_room = waits_for_all ? message->msg_controllen : 0;
  // Descriptors end a message, whatever its size, and must not come where there is no room.
  const auto size = [&] {
    const bool ends =
        waits_for_all ? carries_descriptors(*message) : message->msg_control != nullptr;
    return ends ? 0 : total_size(message->msg_iov, message->msg_iovlen);
  };
  return transfer_all(transfer, size, [&](Progress& progress) {
    if (progress.done == 0) return call();
    const bool peeks = (flags & MSG_PEEK) != 0;
    Progress afresh{0, progress.done + progress.asked};
    const VectorRest rest(message->msg_iov, message->msg_iovlen, peeks ? afresh : progress);
    msghdr more{nullptr, 0, rest.data(), rest.size(), message->msg_control, control_room, 0};
    const ssize_t got = call.with(1, &more);
    if (got <= 0) return got;
    if (peeks) progress = afresh;
    message->msg_controllen = more.msg_controllen;
    message->msg_flags |= more.msg_flags;
    return got;
  });
}

long effect::send_message(Call& call) {
  const auto* const message = call.pointer<const msghdr>(1);
  const int flags = call.integer(2);
  return transfer_all(
      Transfer::sending(call.integer(0), flags),
      [&] { return total_size(message->msg_iov, message->msg_iovlen); },
      [&](Progress& progress) {
        if (progress.done == 0) return call();
        // The control data went with the first bytes.
        const VectorRest rest(message->msg_iov, message->msg_iovlen, progress);
        const msghdr more{nullptr, 0, rest.data(), rest.size(), nullptr, 0, 0};
        return call.with(1, &more, flags & ~MSG_FASTOPEN);
      });
}

long effect::receive_messages(Call& call) {
  const int socket = call.integer(0);
  const unsigned count = call.integer(2);
  const bool all = (call.integer(3) & (MSG_WAITFORONE | MSG_DONTWAIT)) == 0;
  const auto* const timeout = call.pointer<const timespec>(4);
  // This is asked when a call has been cut short after some messages. The kernel then keeps the
  // interruption as the socket's next error, and reading that clears it.
  const auto size = [&] {
    if (!all || (timeout != nullptr && timeout->tv_sec == 0 && timeout->tv_nsec == 0)) return 0U;
    socket_option(socket, SO_ERROR);
    return count;
  };
  return transfer_all({socket, POLLIN, all ? Transfer::Goal::all : Transfer::Goal::anything}, size,
                      [&](Progress& progress) { return call_for_rest(call, progress); });
}

long effect::send_messages(Call& call) {
  const int socket = call.integer(0);
  const unsigned count = call.integer(2);
  return transfer_all(
      Transfer::sending(socket, call.integer(3)),
      // On a stream, the last message may have gone in part, which the caller has to check anyway.
      [&] { return socket_option(socket, SO_TYPE) == SOCK_STREAM ? 0 : size_t{count}; },
      [&](Progress& progress) { return call_for_rest(call, progress); });
}

}  // namespace msgc::api
