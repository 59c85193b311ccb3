/* Strict C89, and valid C++, to show that the header is. */
#include <msgc.h>
#include <stdio.h>
#include <stdlib.h>

static void* volatile latest;

int main(void) {
  struct msgc_stats stats;
  int i;
  for (i = 0; i < 10000; i++) latest = malloc(200);
  msgc_collect();
  msgc_get_stats(&stats, sizeof stats);
  puts(msgc_version());
  return stats.reclaimed_bytes > 1000000 && msgc_base(latest) == latest ? 0 : 1;
}
