// Built twice, with the same code but for the name LOSE and the number SIZE.
#include "scenes.h"

NOINLINE static void LOSE(void) { use(malloc(SIZE)); }

__attribute__((constructor)) static void on_load(void) { use(malloc(SIZE + 1)); }

void enter_plugin(void) { LOSE(), use(NULL); }
