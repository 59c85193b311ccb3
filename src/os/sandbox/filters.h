// What is known of the program's seccomp filters, and what they would do with a call of ours. The
// gate for system calls stands on this, so nothing here makes one.
//
// A filter belongs to a thread, but we hold every thread to all of them: a stop runs our code on
// each. That errs only towards making fewer calls.
#pragma once

#include <linux/filter.h>

#include <span>

#include "arch/cpu.h"

namespace msgc::os {

// `caller` is the address that the call would be made from.
bool filters_allow(long number, const arch::SyscallArguments& arguments, Address caller);

// Keeps a copy of a filter that has been installed. Returns whether it made a new one.
bool remember_filter(std::span<const sock_filter> filter);
// Repeats and restraints count too.
size_t installed_filters();

// How far we are held back beyond what the known filters say.
enum class Restraint : uint8_t { none, ordinary_calls, strict };
void restrain(Restraint least);
bool is_restrained();

// The few calls that containers and service managers forbid by default are refused until it is
// known that no unread filter is in force.
void allow_unusual_calls(bool allowed);

}  // namespace msgc::os
