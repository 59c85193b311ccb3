// Names no function that msgc defines, so the linker sees no need for the library.
#include <string.h>

static char* volatile latest;

int main(int count, char** arguments) {
  for (int i = 0; i < 200000; i++) latest = strdup(arguments[count - 1]);
  return 0;
}
