// Leaks of known sizes. Nothing here wipes the stack, so stale pointers are left all over it.
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include "scenes.h"

struct node {
  struct node* next;
  char* name;
};

static void* volatile kept;
static __thread void* volatile kept_per_thread;

NOINLINE static void lose(size_t size) {
  void* volatile block = malloc(size);
  use(block);
}

__attribute__((always_inline)) static inline void inlined_helper(void) {
  use(calloc(7, 11));  // @inlined
}

NOINLINE static void calls_inlined(void) {
  inlined_helper();  // @caller
}

NOINLINE static struct node* make_list(int length) {
  struct node* head = NULL;
  for (int i = 0; i < length; i++) {
    struct node* node = malloc(sizeof *node);
    *node = (struct node){head, strdup("eleven char")};
    head = node;
  }
  return head;
}

NOINLINE static void lose_cycle(void) {
  struct node* first = calloc(1, 40);
  first->next = calloc(1, 56);
  first->next->next = first;
  use(first);
}

static void plain(char** arguments) {
  (void)arguments;
  kept = make_list(5);
  kept_per_thread = malloc(64);
  kept_per_thread = (char*)kept_per_thread + 20;
  for (int i = 0; i < 1000; i++) free(malloc(i));
  for (volatile int i = 0; i < 10; i++) lose(100);
  calls_inlined();
  use(make_list(4));
  lose_cycle();
  use(realloc(malloc(10), 3000));
  use(realloc(malloc(200), 199));
  use(aligned_alloc(256, 512));
  lose(3 << 20);
  lose(1);
}

// A freed block's pointer must not come back to life when its slot is used again.
static void reused_slot(char** arguments) {
  (void)arguments;
  void** holder = malloc(48);
  holder[3] = malloc(123);
  use(holder);
  free(holder);
  kept = malloc(48);
}

static void clean(char** arguments) {
  kept = make_list(100);
  puts("clean");
  if (arguments[0]) exit(atoi(arguments[0]));
}

NOINLINE static void exit_now(void) { exit(0); }
static void (*volatile leave)(void) = exit_now;

// The block is in use, in a register that only exit's own frames have saved.
static void exit_while_holding(char** arguments) {
  (void)arguments;
  void* block = malloc(500);
  lose(21);
  leave();
  free(block);
}

static void free_kept(void) { free(kept), lose(31); }

static void exit_handler(char** arguments) {
  (void)arguments;
  kept = malloc(900);
  atexit(free_kept);
}

static pthread_barrier_t barrier;

static void* work(void* argument) {
  use(argument);
  kept_per_thread = malloc(333);
  for (volatile int i = 0; i < 50; i++) lose(64);
  return malloc(17);
}

static void* hold_for_ever(void* argument) {
  void* volatile block = malloc(4444);
  pthread_barrier_wait(&barrier);
  while (block) pause();
  return argument;
}

static void threads(char** arguments) {
  (void)arguments;
  pthread_t ids[4];
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_create(&ids[0], NULL, hold_for_ever, NULL);
  pthread_barrier_wait(&barrier);
  for (volatile int i = 0; i < 4; i++) pthread_create(&ids[i], NULL, work, malloc(24));
  for (int i = 0; i < 4; i++) pthread_join(ids[i], NULL);
}

NOINLINE static void call_plugin(const char* path, int unload) {
  void* plugin = dlopen(path, RTLD_NOW);
  if (!plugin) abort();
  ((void (*)(void))dlsym(plugin, "enter_plugin"))();
  if (unload) dlclose(plugin);
}

static void plugin(char** arguments) { call_plugin(arguments[0], 0), use(arguments); }

// Each takes the place of the last, and all are called from the same stack.
static void unloaded_plugins(char** arguments) {
  for (; *arguments; arguments++) call_plugin(*arguments, 1);
}

static void children(char** arguments) {
  lose(1000);
  if (fork() == 0) lose(2000), exit(0);
  if (fork() == 0) lose(3000), _exit(0);
  if (fork() == 0) execv(arguments[0], arguments), abort();
  while (wait(NULL) > 0) continue;
}

static void outlived(char** arguments) {
  (void)arguments;
  if (fork() == 0) usleep(200000), lose(4000), exit(0);
}

static void on_signal(int number) { lose(600), use(&number); }
static void on_fiber(void) { lose(700), use(NULL); }

NOINLINE static void realigned(size_t size) {
  _Alignas(128) char aligned[128];
  char variable[size];
  use(aligned), use(variable), lose(size), use(aligned);
}

// What lies above it cannot be read.
static stack_t map_stack(void) {
  enum { kSize = 1 << 16 };
  char* start = mmap(NULL, 2 * kSize, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  mprotect(start, kSize, PROT_READ | PROT_WRITE);
  return (stack_t){.ss_sp = start, .ss_size = kSize};
}

static void odd_frames(char** arguments) {
  (void)arguments;
  static volatile size_t size = 800;
  realigned(size);
  const stack_t stack = map_stack();
  sigaltstack(&stack, NULL);
  sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_ONSTACK}, NULL);
  raise(SIGUSR1);
  munmap(stack.ss_sp, stack.ss_size);
}

// A scene of its own: once a program has switched stacks, stale words below a stack pointer count.
static void in_fiber(char** arguments) {
  (void)arguments;
  static ucontext_t home, fiber;
  const stack_t stack = map_stack();
  getcontext(&fiber);
  fiber.uc_stack = stack;
  fiber.uc_link = &home;
  makecontext(&fiber, on_fiber, 0);
  swapcontext(&home, &fiber);
  munmap(stack.ss_sp, stack.ss_size);
}

// Prints what a guest must leave alone.
static void surroundings(char** arguments) {
  (void)arguments;
  errno = EDOM;
  lose(10);
  printf("errno %d\n", errno);
  printf("descriptor %d\n", open("/dev/null", O_RDONLY));
  printf("dlerror %d\n", dlerror() != NULL);
  printf("unwinder %d\n", dlsym(RTLD_DEFAULT, "_Unwind_RaiseException") != NULL);
}

// Read at every byte, this much noise has values inside each of the lost blocks.
static void beside_noise(char** arguments) {
  (void)arguments;
  enum { kWords = 8 << 20 };
  unsigned long *noise = kept = malloc(kWords * sizeof *noise), state = 1;
  for (int i = 0; i < kWords; i++)
    state ^= state << 13, state ^= state >> 7, noise[i] = state ^= state << 17;
  for (volatile int i = 0; i < 6; i++) lose(8 << 20);
}

NOINLINE static void lose_small(void) { use(malloc(48)); }
NOINLINE static void lose_large(void) { use(malloc(40000)); }
NOINLINE static void lose_pair(void) {
  void** parent = malloc(200);
  *parent = malloc(1000);
  use(parent);
}

// Each round loses 48,000 bytes in small blocks, 40,000 in a large one and 24,000 in pairs, and
// frees as much again. With no count it goes on until it is killed.
static void steadily(char** arguments) {
  for (int round = 0; !arguments[0] || round < atoi(arguments[0]); round++) {
    for (int i = 0; i < 1000; i++) lose_small(), free(malloc(112));
    lose_large();
    for (int i = 0; i < 20; i++) lose_pair();
    if (!arguments[0]) usleep(100);
  }
}

int main(int count, char** arguments) {
  (void)count;
  static const struct scene scenes[] = {
      {"plain", plain},
      {"reused_slot", reused_slot},
      {"clean", clean},
      {"exit_while_holding", exit_while_holding},
      {"exit_handler", exit_handler},
      {"threads", threads},
      {"plugin", plugin},
      {"unloaded_plugins", unloaded_plugins},
      {"children", children},
      {"outlived", outlived},
      {"odd_frames", odd_frames},
      {"in_fiber", in_fiber},
      {"surroundings", surroundings},
      {"beside_noise", beside_noise},
      {"steadily", steadily},
      {NULL, NULL},
  };
  return play_scene(scenes, arguments);
}
