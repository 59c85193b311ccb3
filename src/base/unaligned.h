#pragma once

#include <cstring>

#include "base/base.h"

namespace msgc {

template <typename T>
MSGC_INLINE T read_unaligned(Address address) {
  T value;
  std::memcpy(&value, pointer_to(address), sizeof value);
  return value;
}

}  // namespace msgc
