// Programs that hide a pointer for a while, and some that only seem to.
#include <stdint.h>
#include <unistd.h>

#include "scenes.h"

static volatile uintptr_t hidden;

NOINLINE static void hide_block(void) { hidden = ~(uintptr_t)calloc(1, 88); }
static char* hidden_block(void) { return (char*)~hidden; }

NOINLINE static void work(void) {
  for (int i = 0; i < 200; i++) {
    char scratch[4096];
    explicit_bzero(scratch, sizeof scratch);
    free(malloc(16 + i));
  }
}

static void frees(char** arguments) {
  hide_block(), work(), free(hidden_block());
  if (arguments[0]) abort();
}

static void reallocates(char** arguments) {
  hide_block(), work(), hidden = (uintptr_t)realloc(hidden_block(), atoi(arguments[0]));
}

static void writes(char** arguments) {
  hide_block(), work(), hidden_block()[87] = 1, use(arguments);
}

// The pointer is in plain sight again by the time of the free.
static void frees_later(char** arguments) {
  static void* volatile plain;
  hide_block(), work(), plain = hidden_block(), work(), free(plain), use(arguments);
}

static void only_leaks(char** arguments) { hide_block(), work(), use(arguments); }

NOINLINE static void tag_block(void) { hidden = (uintptr_t)malloc(88) | (uintptr_t)0xbeef << 48; }

static void tags(char** arguments) {
  tag_block(), work(), free((void*)(hidden << 16 >> 16)), use(arguments);
}

static void frees_as_nobody(char** arguments) {
  if (setgid(65534) != 0 || setuid(65534) != 0) abort();
  frees(arguments);
}

static void frees_then_execs(char** arguments) {
  hide_block(), work(), free(hidden_block());
  execvp(arguments[0], arguments);
}

enum { kOwners = 40 };

static struct owner {
  intptr_t length;
  intptr_t word;
}* volatile owners[kOwners];

NOINLINE static intptr_t new_part(size_t size) { return (intptr_t)calloc(1, size); }

// Each owner has a part, to which its word refers in the way that the argument names. With any
// other name the word is a plain number, and the part is leaked.
NOINLINE static void make_owners(const char* way) {
  for (intptr_t i = 0; i < kOwners; i++) {
    struct owner* owner = owners[i] = malloc(sizeof *owner);
    const intptr_t part = new_part(strcmp(way, "beside") == 0 ? sizeof *owner : 200);
    *owner = (struct owner){200, 16 * i};
    if (strcmp(way, "offset") == 0) owner->word = part - (intptr_t)owner;
    if (strcmp(way, "relative") == 0) owner->word = (part - (intptr_t)&owner->word) | 1;
    if (strcmp(way, "shifted") == 0) owner->word = part >> 2 | (intptr_t)1 << 62;
    // The word keeps the block before, so that is one of no account.
    if (strcmp(way, "biased") == 0) owner->word = new_part(200) - 4;
  }
}

static void codes(char** arguments) { make_owners(arguments[0]), work(), use(arguments); }

int main(int count, char** arguments) {
  (void)count;
  static const struct scene scenes[] = {
      {"frees", frees},
      {"reallocates", reallocates},
      {"writes", writes},
      {"frees_later", frees_later},
      {"only_leaks", only_leaks},
      {"frees_as_nobody", frees_as_nobody},
      {"frees_then_execs", frees_then_execs},
      {"codes", codes},
      {"tags", tags},
      {NULL, NULL},
  };
  return play_scene(scenes, arguments);
}
