#include "report/stacks/stale_words.h"

#include <cstring>

#include "collector/own_stack.h"
#include "report/stacks/stacks.h"

namespace msgc::report {
namespace {

constinit std::array<char, 2 * kKiB> saved_frames{};

// The frames of exit's machinery lie over those of main and what it called, and leave some of
// their words showing. Only the top of libc's frame matters: it has the program's registers.
[[gnu::noinline]] Address end_of_exit_frames() {
  constexpr size_t kReturnAddressAndRegisters = 7 * sizeof(Address);
  Address end = 0;
  bool in_libc = false;
  walk_stack([&](const KnownCall& frame, Address stack_pointer) {
    if (in_libc) {
      end = stack_pointer - kReturnAddressAndRegisters;
      return false;
    }
    in_libc = frame.module->is_libc;
    return in_libc || frame.module->is_ours;
  });
  return end;
}

[[gnu::noinline]] void look_below_wiped_frames(void (*look)()) {
  void* const frames = __builtin_dwarf_cfa();
  size_t size = end_of_exit_frames() - address_of(frames);
  if (size > saved_frames.size()) size = 0;
  std::memcpy(saved_frames.data(), frames, size);
  explicit_bzero(frames, size);
  collector::wipe_dead_frames<2 * kKiB>();
  look();
  std::memcpy(frames, saved_frames.data(), size);
  __asm__ volatile("" : : : "memory");  // no tail call, whose frame would be in what it restores
}

}  // namespace

void without_stale_words(void (*look)()) {
  collector::wipe_dead_frames<kKiB>();  // for the gaps in the next frame
  look_below_wiped_frames(look);
  __asm__ volatile("" : : : "memory");  // no tail call, which would take over this frame's gaps
}

}  // namespace msgc::report
