// Brings a C++ runtime into a C program.

#include <cstdint>
#include <new>

namespace {

int handler_calls = 0;

void give_up_at_second_call() {
  if (++handler_calls == 2) std::set_new_handler(nullptr);
}

}  // namespace

extern "C" void* make() { return new int[10]; }

// Returns how often the handler was called before bad_alloc came.
extern "C" int run_out_of_memory() {
  std::set_new_handler(give_up_at_second_call);
  try {
    void* volatile block = operator new(SIZE_MAX / 4);
    operator delete(block);
  } catch (const std::bad_alloc&) {
    return handler_calls;
  }
  return -1;
}
