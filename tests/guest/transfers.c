// Blocking calls that move all their bytes on glibc do so beside collections too.

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <termios.h>
#include <unistd.h>

#include "guest/beside.h"
#include "guest/pages.h"

enum { kSize = 1 << 20, kPiece = 30011 };

static char sent[kSize], received[kSize];
static int ends[2];  // to read, and to write

static void prepare(bool as_pipe) {
  uint64_t seed = 7;
  for (size_t i = 0; i < kSize; i++) sent[i] = (char)next_random(&seed);
  memset(received, 0, kSize);
  CHECK((as_pipe ? pipe(ends) : socketpair(AF_UNIX, SOCK_STREAM, 0, ends)) == 0);
}

static size_t piece_after(size_t done) { return kSize - done < kPiece ? kSize - done : kPiece; }

// The slow end collects after each piece, while the other end is in the middle of its one call.
static void* read_slowly(void* unused) {
  for (size_t done = 0; done < kSize; collect_garbage()) {
    const ssize_t got = read(ends[0], received + done, piece_after(done));
    CHECK(got > 0);
    done += got;
  }
  return unused;
}

static void* write_slowly(void* unused) {
  for (size_t done = 0; done < kSize; done += piece_after(done), collect_garbage()) {
    CHECK_THAT(write(ends[1], sent + done, piece_after(done)), ==, piece_after(done));
  }
  return unused;
}

static struct iovec parts[4];
static struct msghdr message_of(char* bytes) {
  parts[0] = (struct iovec){bytes, 5};
  parts[1] = (struct iovec){NULL, 0};
  parts[2] = (struct iovec){bytes + 5, kSize / 2};
  parts[3] = (struct iovec){bytes + 5 + kSize / 2, kSize / 2 - 5};
  return (struct msghdr){.msg_iov = parts, .msg_iovlen = COUNT_OF(parts)};
}

#define EXPECT_WHOLE(as_pipe, other_end, call)            \
  do {                                                    \
    prepare(as_pipe);                                     \
    const pthread_t peer = start_thread(other_end, NULL); \
    errno = EDOM;                                         \
    CHECK_THAT(call, ==, kSize);                          \
    CHECK_THAT(errno, ==, EDOM);                          \
    join_thread(peer);                                    \
    CHECK(memcmp(sent, received, kSize) == 0);            \
  } while (0)

CASE(writes_are_whole) {
  const struct msghdr message = message_of(sent);
  EXPECT_WHOLE(true, read_slowly, write(ends[1], sent, kSize));
  EXPECT_WHOLE(true, read_slowly, writev(ends[1], parts, COUNT_OF(parts)));
  EXPECT_WHOLE(true, read_slowly, syscall(SYS_write, ends[1], sent, kSize));
  EXPECT_WHOLE(false, read_slowly, send(ends[1], sent, kSize, 0));
  EXPECT_WHOLE(false, read_slowly, sendto(ends[1], sent, kSize, 0, NULL, 0));
  EXPECT_WHOLE(false, read_slowly, sendmsg(ends[1], &message, 0));
  EXPECT_WHOLE(false, read_slowly, syscall(SYS_sendmsg, ends[1], &message, 0));
  EXPECT_WHOLE(true, read_slowly, pwritev2(ends[1], parts, COUNT_OF(parts), -1, 0));
  CHECK_THAT(current_stats().collections, >, 100);
}

static ssize_t send_as_file(void) {
  const int file = memfd_create("sent", 0);
  off_t offset = 0;
  CHECK(write(file, sent, kSize) == kSize);
  return sendfile(ends[1], file, &offset, kSize);
}

CASE(sendfile_is_whole) { EXPECT_WHOLE(false, read_slowly, send_as_file()); }

CASE(reads_that_wait_for_all_are_whole) {
  struct msghdr message = message_of(received);
  EXPECT_WHOLE(false, write_slowly, recv(ends[0], received, kSize, MSG_WAITALL));
  EXPECT_WHOLE(false, write_slowly, recvfrom(ends[0], received, kSize, MSG_WAITALL, NULL, NULL));
  EXPECT_WHOLE(false, write_slowly, recvmsg(ends[0], &message, MSG_WAITALL));
  EXPECT_WHOLE(false, write_slowly, syscall(SYS_recvmsg, ends[0], &message, MSG_WAITALL));
  CHECK_THAT(current_stats().collections, >, 50);
}

CASE(reads_of_devices_are_whole) {
  const int zero = open("/dev/zero", O_RDONLY);
  const int random = open("/dev/urandom", O_RDONLY);
  start_collecting();
  for (int i = 0; i < 20; i++) {
    CHECK_THAT(read(zero, received, kSize), ==, kSize);
    CHECK_THAT(read(random, received, kSize), ==, kSize);
    CHECK_THAT(pread(zero, received, kSize, 0), ==, kSize);
    CHECK_THAT(getrandom(received, kSize, 0), ==, kSize);
    CHECK_THAT(syscall(SYS_getrandom, received, kSize, 0), ==, kSize);
  }
  stop_collecting();
}

CASE(calls_on_plain_files_are_whole) {
  enum { kLarge = 16 * kMiB };
  start_collecting();
  for (int i = 0; i < 4; i++) {
    const int from = memory_file(0), to = memory_file(0);
    CHECK_THAT(i % 2 ? posix_fallocate(from, 0, kLarge) : fallocate(from, 0, 0, kLarge), ==, 0);
    CHECK_THAT(sendfile(to, from, &(off_t){0}, 2 * kLarge), ==, kLarge);
    const ssize_t copied = copy_file_range(from, NULL, to, NULL, kLarge, 0);
    CHECK(copied == kLarge || (copied == -1 && errno != EINTR));
    CHECK(close(from) == 0 && close(to) == 0);
  }
  stop_collecting();
}

enum { kThreshold = 6 };
static int reader_id;
static void* write_byte_by_byte(void* unused) {
  for (int i = 0; i < kThreshold; i++) {
    await_sleeping(&reader_id);
    collect_garbage();
    CHECK(write(ends[1], "b", 1) == 1);
  }
  return unused;
}

#define EXPECT_THRESHOLD(call)                                     \
  do {                                                             \
    reader_id = gettid();                                          \
    const pthread_t peer = start_thread(write_byte_by_byte, NULL); \
    CHECK_THAT(call, ==, kThreshold);                              \
    join_thread(peer);                                             \
  } while (0)

CASE(reads_wait_for_a_sockets_low_water_mark) {
  skip_on_gvisor("it has no low-water marks");
  prepare(false);
  struct msghdr message = message_of(received);
  CHECK(setsockopt(ends[0], SOL_SOCKET, SO_RCVLOWAT, &(int){kThreshold}, sizeof(int)) == 0);
  EXPECT_THRESHOLD(read(ends[0], received, kSize));
  EXPECT_THRESHOLD(recv(ends[0], received, kSize, 0));
  EXPECT_THRESHOLD(recvmsg(ends[0], &message, 0));
}

CASE(reads_wait_for_a_terminals_minimum) {
  skip_on_gvisor("its terminals have no minimum");
  ends[1] = posix_openpt(O_RDWR | O_NOCTTY);
  if (ends[1] < 0 || unlockpt(ends[1]) != 0) skip_case("there are no terminals");
  ends[0] = open(ptsname(ends[1]), O_RDWR | O_NOCTTY);
  struct termios settings;
  CHECK(tcgetattr(ends[0], &settings) == 0);
  cfmakeraw(&settings);
  settings.c_cc[VMIN] = kThreshold;
  for (int tenths = 0; tenths <= 250; tenths += 250) {
    settings.c_cc[VTIME] = tenths;
    CHECK(tcsetattr(ends[0], TCSANOW, &settings) == 0);
    EXPECT_THRESHOLD(read(ends[0], received, kSize));
  }
}

enum { kMessages = 8 };
static void* send_datagrams(void* unused) {
  for (int i = 0; i < kMessages; i++, collect_garbage()) CHECK(write(ends[1], &i, 1) == 1);
  return unused;
}

CASE(recvmmsg_gets_every_message_and_leaves_no_error) {
  struct mmsghdr messages[kMessages];
  struct iovec bytes[kMessages];
  for (int i = 0; i < kMessages; i++) {
    bytes[i] = (struct iovec){&received[i], 1};
    messages[i] = (struct mmsghdr){.msg_hdr = {.msg_iov = &bytes[i], .msg_iovlen = 1}};
  }
  CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
  const pthread_t peer = start_thread(send_datagrams, NULL);
  CHECK_THAT(recvmmsg(ends[0], messages, kMessages, 0, NULL), ==, kMessages);
  join_thread(peer);
  for (int i = 0; i < kMessages; i++) CHECK_THAT(received[i], ==, i);
  CHECK(recv(ends[0], received, 1, MSG_DONTWAIT) == -1 && errno == EAGAIN);
}

static void do_nothing(int signal) { (void)signal; }

CASE(writes_that_are_short_on_glibc_stay_short) {
  prepare(true);
  const int room = fcntl(ends[1], F_GETPIPE_SZ);
  start_collecting();
  signal(SIGALRM, do_nothing);
  ualarm(50000, 50000);
  CHECK_THAT(write(ends[1], sent, kSize), ==, room);
  ualarm(0, 0);

  prepare(false);
  const struct timeval timeout = {0, 50000};
  CHECK(setsockopt(ends[1], SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout) == 0);
  const ssize_t written = write(ends[1], sent, kSize);
  CHECK(written > 0 && written < kSize);
  close(ends[1]);
  CHECK_THAT(recv(ends[0], received, kSize, MSG_WAITALL), ==, written);
  stop_collecting();
}
