#pragma once

#include <chrono>
#include <cstdint>

namespace msgc::cli {

inline uint64_t microseconds_since_1970() {
  return std::chrono::system_clock::now().time_since_epoch() / std::chrono::microseconds(1);
}

}  // namespace msgc::cli
