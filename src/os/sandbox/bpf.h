// Classic BPF, as far as seccomp uses it.
#pragma once

#include <linux/filter.h>
#include <linux/seccomp.h>

#include <span>

#include "base/base.h"

namespace msgc::os {

// The filter's verdict on `call`. One that the kernel would not have accepted kills.
uint32_t run_filter(std::span<const sock_filter> filter, const seccomp_data& call);

}  // namespace msgc::os
