// The arithmetic of sampling by bytes. Each allocated byte is equally likely to be chosen, so the
// gaps between samples are exponential, and no pattern of allocation can dodge them.
#pragma once

#include "base/base.h"

namespace msgc::report {

// A gap with the given mean, made from 64 random bits.
size_t sampling_gap(size_t mean, uint64_t random);

// The chance that an object of `size` bytes is sampled; 1 if `mean` is 0.
double sampling_chance(size_t mean, size_t size);

}  // namespace msgc::report
