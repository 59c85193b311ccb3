#pragma once

namespace msgc::cli {

// The bytes that a profile or a flame graph gives to each stack.
enum class Measure { leaked, reachable, growth };

}  // namespace msgc::cli
