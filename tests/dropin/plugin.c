// A library for the cases to load.
#include <stdlib.h>

static void* in_bss;
static void* in_data = &in_data;
static __thread void* in_tls[400];  // too large for the room that glibc keeps in static TLS
static void* from_constructor;

void* place_in_bss(void) { return &in_bss; }
void* place_in_data(void) { return &in_data; }
void* place_in_tls(void) { return &in_tls[399]; }

__attribute__((constructor)) static void set_up(void) { from_constructor = malloc(5000); }
__attribute__((destructor)) static void tear_down(void) { free(from_constructor); }
