// The roots of a program that knows nothing of the collector: all of its memory but ours.
//
// Static data, stacks, TLS, thread descriptors, the loader's blocks and other allocators' heaps
// are all just mappings, so none of them needs the loader's lock or knowledge of libc's layout.
#pragma once

#include "roots/visitor.h"
#include "world/world.h"

namespace msgc::roots {

enum class Precision : uint8_t {
  // Also scans below each stack pointer: a fiber's stack can be an array in one of its thread's
  // frames, and then live frames lie below it.
  cautious,
  // Does so only after note_stack_switching.
  normal,
  // Also leaves out the stacks of threads that have ended, with their arguments, results and TLS.
  // A thread can still be joined, so this is only for counting leaks as the process ends.
  at_exit,
};

// Whether a scan is bound to fail, and why. Call it before each stop of the world for one.
Skip foresee_skip();

Skip scan_process(const world::StoppedWorld& world, Visitor& visitor, Precision precision);
// Undoes what that changed for the marker.
void before_resuming();

// The program has made a context of its own to run in.
void note_stack_switching();

}  // namespace msgc::roots
