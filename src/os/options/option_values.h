// Values as people type them. Case and white space never matter.
#pragma once

#include <optional>
#include <string_view>

#include "base/base.h"

namespace msgc::os {

constexpr bool is_space(char letter) { return letter == ' ' || (letter >= '\t' && letter <= '\r'); }

// Whether `typed` spells `word`, which is in lower case. Hyphens and underscores do not matter.
bool spells(std::string_view typed, std::string_view word);

// A whole number from `least` to `most`.
std::optional<unsigned> parse_count(std::string_view text, unsigned least, unsigned most);

// Bytes: "4096", "64k", "1.5 GiB", "2mb". Every unit is a power of 1024.
std::optional<size_t> parse_size(std::string_view text);

// Nanoseconds: "10ms", "1.5 s", "2m", "1h". Only 0 may go without a unit.
std::optional<uint64_t> parse_duration(std::string_view text);

// 1, on, yes, true; or 0, off, no, false.
std::optional<bool> parse_switch(std::string_view text);

}  // namespace msgc::os
