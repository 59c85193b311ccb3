// Setting up the environment that the program inherits.
#pragma once

#include <string>
#include <string_view>

namespace msgc::cli {

enum class Face { malloc, boehm };

// Puts the face's library in LD_PRELOAD, ahead of what is there.
void preload(Face face);

// Appends to MSGC_OPTIONS, where the last value of a key counts.
void set_option(std::string_view key, std::string_view value);

}  // namespace msgc::cli
