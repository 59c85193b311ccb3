// The demonstration: serves requests, forgets to free each one, and reports its resident memory.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { kBodySize = 1000, kRequestsPerReport = 100000, kReports = 5 };

struct request {
  char* body;
  struct request* self;  // a cycle, which reference counting would not reclaim
};

static struct request* volatile current;

static void serve(int number) {
  struct request* request = malloc(sizeof *request);
  char* body = malloc(kBodySize);
  if (!request || !body) abort();
  *request = (struct request){memset(body, 'a' + number % 26, kBodySize), request};
  current = request;
}

static long resident_mib(void) {
  FILE* status = fopen("/proc/self/status", "r");
  char line[256];
  long kib = 0;
  if (!status) abort();
  while (fgets(line, sizeof line, status) && sscanf(line, "VmRSS: %ld", &kib) != 1) continue;
  fclose(status);
  return kib / 1024;
}

int main(void) {
  for (int served = 1; served <= kReports * kRequestsPerReport; served++) {
    serve(served);
    if (served % kRequestsPerReport == 0) {
      printf("%7d requests: %4ld MiB resident\n", served, resident_mib());
    }
  }
  return 0;
}
