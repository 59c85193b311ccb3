// When collections come under libgc's rules.
//
// As in libgc, one comes when the heap would have to grow, and enough has been allocated to pay for
// the marking. No heap is too small for that, so a program with little data stays small.
#pragma once

#include "boehm/abi.h"
#include "policy/planner.h"

namespace msgc::boehm {

// The caller of these holds the collector's lock.

policy::Planner& planner();

// About how many bytes the next collection will have to scan.
size_t marking_cost();

// How much can be allocated, counting from the last collection, in memory that the heap has held
// before or has been told to hold.
size_t room_without_growing();

// The client has had the heap's free memory given back, so using it again counts as growth.
void forget_past_size();

}  // namespace msgc::boehm
