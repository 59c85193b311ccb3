// Text for people to read.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace msgc::cli {

// Valid UTF-8 on one line: stray bytes, and characters that would steer a terminal, become \xNN.
// Every name that comes from a program passes through here before it is shown.
std::string printable(std::string_view bytes);
bool is_utf8(std::string_view bytes);

std::string escape_html(std::string_view text);

// What follows the last slash.
inline std::string_view file_name(std::string_view path) {
  return path.substr(path.rfind('/') + 1);
}

std::string hex(uint64_t number);                            // 0x1f
std::string fixed(double number, int decimals);              // 1.50
std::string counted(uint64_t count, std::string_view noun);  // 1 block, 2 blocks
std::string readable_size(double bytes);                     // 1.5 MiB
std::string readable_time(double microseconds);              // 1.5 ms

}  // namespace msgc::cli
