#include "os/threads/lock_counts.h"

#include <unistd.h>

#include <atomic>

#include "base/text.h"
#include "os/syscall.h"

namespace msgc::os {
namespace {

constinit std::atomic<uint64_t> acquisitions{0};
constinit std::atomic<uint64_t> waits{0};

// Only a library that counts has this file linked into it.
__attribute__((destructor)) void print_counts() {
  const Text text = Text() << "@locks " << acquisitions.load() << "\n@waits " << waits.load()
                           << "\n";
  syscall(SYS_write, STDOUT_FILENO, text.view().data(), text.view().size());
}

}  // namespace

void count_lock(bool must_wait) {
  ++acquisitions;
  if (must_wait) ++waits;
}

}  // namespace msgc::os
