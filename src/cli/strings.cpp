#include "cli/strings.h"

#include <array>
#include <bit>
#include <cstdio>

namespace msgc::cli {
namespace {

struct Character {
  char32_t code = 0;
  size_t length = 0;  // 0 if the bytes are not UTF-8
};

Character first_character(std::string_view bytes) {
  const auto lead = static_cast<uint8_t>(bytes.front());
  const size_t length = std::countl_one(lead);
  if (length == 0) return {lead, 1};
  if (length == 1 || length > 4 || length > bytes.size()) return {};
  char32_t code = lead & (0x7f >> length);
  for (const char next : bytes.substr(1, length - 1)) {
    if ((next & 0xc0) != 0x80) return {};
    code = code << 6 | (next & 0x3f);
  }
  constexpr std::array<char32_t, 5> kLeast = {0, 0, 0x80, 0x800, 0x10000};
  if (code < kLeast[length] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff)) return {};
  return {code, length};
}

bool steers_display(char32_t code) {
  const bool control = code < 0x20 || (code >= 0x7f && code < 0xa0);
  const bool direction = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
  return control || direction;
}

template <typename... Values>
std::string formatted(const char* format, Values... values) {
  std::array<char, 64> text{};
  std::snprintf(text.data(), text.size(), format, values...);
  return text.data();
}

// At most three significant digits, and no zeros after the point.
std::string rounded(double number) { return formatted(number < 999 ? "%.3g" : "%.0f", number); }

}  // namespace

std::string printable(std::string_view bytes) {
  std::string text;
  while (!bytes.empty()) {
    const Character next = first_character(bytes);
    const bool plain = next.length != 0 && !steers_display(next.code);
    text += plain ? std::string(bytes.substr(0, next.length))
                  : formatted("\\x%02x", static_cast<uint8_t>(bytes.front()));
    bytes.remove_prefix(plain ? next.length : 1);
  }
  return text;
}

bool is_utf8(std::string_view bytes) {
  while (!bytes.empty()) {
    const size_t length = first_character(bytes).length;
    if (length == 0) return false;
    bytes.remove_prefix(length);
  }
  return true;
}

std::string escape_html(std::string_view text) {
  std::string escaped;
  for (const char letter : text) {
    const bool special = std::string_view("&<>\"'").find(letter) != std::string_view::npos;
    escaped += special ? formatted("&#%d;", letter) : std::string(1, letter);
  }
  return escaped;
}

std::string hex(uint64_t number) { return formatted("0x%lx", number); }

std::string fixed(double number, int decimals) { return formatted("%.*f", decimals, number); }

std::string counted(uint64_t count, std::string_view noun) {
  const char* plural = noun.ends_with('s') ? "es" : "s";
  return std::to_string(count) + " " + std::string(noun) + (count == 1 ? "" : plural);
}

std::string readable_size(double bytes) {
  constexpr std::array kUnits = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
  if (bytes < 0) return "-" + readable_size(-bytes);
  size_t unit = 0;
  for (; bytes >= 1024 && unit + 1 < kUnits.size(); ++unit) bytes /= 1024;
  return rounded(bytes) + " " + kUnits[unit];
}

std::string readable_time(double microseconds) {
  const double seconds = microseconds / 1e6;
  if (seconds >= 3 * 3600) return rounded(seconds / 3600) + " h";
  if (seconds >= 300) return rounded(seconds / 60) + " min";
  if (seconds >= 1) return rounded(seconds) + " s";
  if (microseconds >= 1000) return rounded(microseconds / 1000) + " ms";
  return rounded(microseconds) + " µs";
}

}  // namespace msgc::cli
