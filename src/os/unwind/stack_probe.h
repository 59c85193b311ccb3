// Whether words of the calling thread's present stack can be read.
//
// A function that moves to a borrowed stack seldom says so in its unwind tables. By those, its
// frame then lies past the top of that stack, where there may be a guard page or nothing.
#pragma once

#include "base/base.h"

namespace msgc::os {

// Pages are at least this large.
inline constexpr unsigned kLeastPageBits = 12;

// Both words are aligned. On the stack that the thread began with, each page costs one system call
// for good; elsewhere each question does.
bool stack_has(Address first_word, Address last_word);

}  // namespace msgc::os
