// A library whose constructor runs before that of libmsgc.so.

#include <pthread.h>
#include <stdlib.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void allocate(void) {
  void* volatile block = malloc(1 << 20);
  free(block);
}

void allocate_under_lock(void) {
  pthread_mutex_lock(&mutex);
  allocate();
  pthread_mutex_unlock(&mutex);
}

static void lock(void) {
  pthread_mutex_lock(&mutex);
  allocate();
}

static void unlock(void) {
  allocate();
  pthread_mutex_unlock(&mutex);
}

__attribute__((constructor)) static void register_handlers(void) {
  pthread_atfork(lock, unlock, unlock);
}
