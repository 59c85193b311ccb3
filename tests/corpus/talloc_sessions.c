// A correct user of libtalloc. A session is a context of no size, so the program's pointer to it
// is the end of its block. Most sessions sit idle while one serves requests.
#include <stdio.h>
#include <string.h>
#include <talloc.h>

enum { kSessions = 100, kRequests = 50000, kFields = 40 };

static size_t serve(void* session, int number) {
  void* request = talloc_new(session);
  char* reply = talloc_strdup(request, "");
  for (int field = 0; field < kFields; field++) {
    reply = talloc_strdup_append(reply, talloc_asprintf(request, "%d=%x;", field, number * field));
  }
  size_t length = strlen(reply);
  talloc_free(request);
  return length;
}

int main(void) {
  static void* sessions[kSessions];
  // The greetings lie between the sessions, so one session's end is not the start of another.
  void* greetings = talloc_new(NULL);
  for (int i = 0; i < kSessions; i++) {
    sessions[i] = talloc_named(NULL, 0, "session %d", i);
    talloc_new(greetings);
  }
  talloc_free(greetings);

  size_t total = 0;
  for (int number = 0; number < kRequests; number++) total += serve(sessions[0], number);
  printf("%zu bytes\n", total);

  for (int i = 0; i < kSessions; i++) {
    printf("%s: %zu bytes\n", talloc_get_name(sessions[i]), serve(sessions[i], i));
    talloc_free(sessions[i]);
  }
  return 0;
}
