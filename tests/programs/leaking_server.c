// A threaded server that leaks on every request stays flat, and every reply is right.
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "support/survival.h"

enum { kClients = 4, kRequestsPerConnection = 500, kCacheSize = 256, kPieces = 40 };

struct piece {
  struct piece *next, *previous;
  size_t count;
  uint64_t values[];
};

// Documents are shared between connections, and never freed when they are replaced.
static struct piece* cache[kCacheSize];
static struct sockaddr_in address;
static uint64_t leaked_bytes, goal;

static size_t length_of_piece(uint64_t* state) { return 1 + next_random(state) % 400; }

// Each piece counts up from the key.
static struct piece* make_document(uint64_t key) {
  struct piece* first = NULL;
  uint64_t state = key;
  for (int i = 0; i < kPieces; i++) {
    const size_t count = length_of_piece(&state);
    const size_t size = sizeof(struct piece) + count * sizeof(uint64_t);
    struct piece* piece = malloc(size);
    CHECK(piece);
    *piece = (struct piece){first, NULL, count};
    for (size_t j = 0; j < count; j++) piece->values[j] = key + j;
    if (first) first->previous = piece;
    first = piece;
    __atomic_fetch_add(&leaked_bytes, size, __ATOMIC_RELAXED);
  }
  return first;
}

static uint64_t sum_of(const struct piece* piece) {
  uint64_t sum = 0;
  for (; piece; piece = piece->next) {
    for (size_t i = 0; i < piece->count; i++) sum += piece->values[i];
  }
  return sum;
}

static uint64_t expected_sum(uint64_t key) {
  uint64_t sum = 0, state = key;
  for (int i = 0; i < kPieces; i++) {
    const size_t count = length_of_piece(&state);
    sum += key * count + count * (count - 1) / 2;
  }
  return sum;
}

// About the document that the request replaced.
struct reply {
  uint64_t key, sum;
};

static void* serve(void* argument) {
  const int connection = (int)(intptr_t)argument;
  for (uint64_t key = 0; recv(connection, &key, sizeof key, MSG_WAITALL) == sizeof key;) {
    const struct piece* old =
        __atomic_exchange_n(&cache[key % kCacheSize], make_document(key), __ATOMIC_ACQ_REL);
    const struct reply reply = {old->values[0], sum_of(old)};
    CHECK(write(connection, &reply, sizeof reply) == sizeof reply);
  }
  close(connection);
  return NULL;
}

static void* accept_connections(void* listener) {
  for (intptr_t connection; (connection = accept(*(int*)listener, NULL, NULL)) >= 0;) {
    CHECK(pthread_detach(start_thread(serve, (void*)connection)) == 0);
  }
  fail("accept failed");
}

static void* send_requests(void* seed) {
  uint64_t state = (uintptr_t)seed;
  while (__atomic_load_n(&leaked_bytes, __ATOMIC_RELAXED) < goal) {
    const int connection = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(connect(connection, (struct sockaddr*)&address, sizeof address) == 0);
    for (int i = 0; i < kRequestsPerConnection; i++) {
      const uint64_t key = next_random(&state) >> 32;
      struct reply reply;
      CHECK(write(connection, &key, sizeof key) == sizeof key);
      CHECK(recv(connection, &reply, sizeof reply, MSG_WAITALL) == sizeof reply);
      CHECK(reply.key % kCacheSize == key % kCacheSize && reply.sum == expected_sum(reply.key));
    }
    close(connection);
  }
  return NULL;
}

// Returns the peak resident memory so far, in KiB.
static long serve_until_leaked(uint64_t bytes) {
  pthread_t clients[kClients];
  goal = bytes;
  for (size_t i = 0; i < kClients; i++)
    clients[i] = start_thread(send_requests, (void*)(bytes + i));
  for (size_t i = 0; i < kClients; i++) join_thread(clients[i]);
  return process_status("VmHWM");
}

static void expect_flat_over(uint64_t bytes) {
  static int listener;
  socklen_t size = sizeof address;
  for (uint64_t key = 0; key < kCacheSize; key++) cache[key] = make_document(key);
  address = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  listener = socket(AF_INET, SOCK_STREAM, 0);
  CHECK(bind(listener, (struct sockaddr*)&address, size) == 0 && listen(listener, kClients) == 0);
  CHECK(getsockname(listener, (struct sockaddr*)&address, &size) == 0);
  start_thread(accept_connections, &listener);

  const long early_peak = serve_until_leaked(bytes / 4);
  const long peak = serve_until_leaked(bytes);
  printf("peak: %ld KiB after a quarter, %ld KiB after %lu MB\n", early_peak, peak,
         leaked_bytes / 1000000);
  CHECK_THAT(peak, <, (128 + 32) << 10);  // the latter is the budget for garbage that is kept
  CHECK_THAT(peak, <, early_peak * 1.3);
  CHECK(current_stats().skipped == 0 && current_stats().hides_pointers == 0);
}

CASE(stays_flat_over_a_gigabyte) { expect_flat_over(1000000000); }
SOAK_CASE(stays_flat_over_ten_gigabytes) { expect_flat_over(10000000000); }
