#include "os/options/option_values.h"

#include <algorithm>
#include <array>

#include "os/clock.h"

namespace msgc::os {
namespace {

constexpr char to_lower(char letter) {
  return letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
}

// Takes the lower-case letter `wanted` if it comes next.
bool take_letter(std::string_view& text, char wanted) {
  while (!text.empty() && is_space(text.front())) text.remove_prefix(1);
  if (text.empty() || to_lower(text.front()) != wanted) return false;
  text.remove_prefix(1);
  return true;
}

bool is_blank(std::string_view text) { return std::ranges::all_of(text, is_space); }

// Appends digits to `number`, and returns how many. Leaves those that would overflow it.
unsigned take_digits(std::string_view& text, uint64_t& number) {
  unsigned count = 0;
  for (; !text.empty(); text.remove_prefix(1)) {
    if (is_space(text.front())) continue;
    const auto digit = static_cast<unsigned>(text.front() - '0');
    if (digit > 9 || number > (UINT64_MAX - digit) / 10) break;
    number = 10 * number + digit;
    ++count;
  }
  return count;
}

// Returns the unit as a power of two.
unsigned take_unit(std::string_view& text) {
  unsigned shift = 0;
  for (const char prefix : std::string_view("kmgt")) {
    shift += 10;
    if (!take_letter(text, prefix)) continue;
    take_letter(text, 'i');
    return shift;
  }
  return 0;
}

struct Decimal {
  uint64_t digits = 0;
  unsigned places = 0;  // how many of them follow the point

  // Nothing if the product is too large, or too small to tell from 0.
  std::optional<uint64_t> times(uint64_t unit) const {
    __uint128_t product = __uint128_t{digits} * unit;
    for (unsigned place = 0; place < places; ++place) product /= 10;
    if (product > INT64_MAX || (product == 0 && digits != 0)) return {};
    return static_cast<uint64_t>(product);
  }
};

std::optional<Decimal> take_decimal(std::string_view& text) {
  Decimal number;
  const unsigned whole = take_digits(text, number.digits);
  if (take_letter(text, '.')) number.places = take_digits(text, number.digits);
  if (whole + number.places == 0) return {};
  return number;
}

}  // namespace

bool spells(std::string_view typed, std::string_view word) {
  for (const char letter : word) {
    while (take_letter(typed, '_') || take_letter(typed, '-')) {
    }
    if (letter != '_' && !take_letter(typed, letter)) return false;
  }
  return is_blank(typed);
}

std::optional<unsigned> parse_count(std::string_view text, unsigned least, unsigned most) {
  uint64_t number = 0;
  if (take_digits(text, number) == 0 || !text.empty() || number < least || number > most) return {};
  return static_cast<unsigned>(number);
}

std::optional<size_t> parse_size(std::string_view text) {
  const std::optional<Decimal> number = take_decimal(text);
  const unsigned shift = take_unit(text);
  take_letter(text, 'b');
  if (!number || !is_blank(text) || (number->places != 0 && shift == 0)) return {};
  return number->times(uint64_t{1} << shift);
}

std::optional<uint64_t> parse_duration(std::string_view text) {
  constexpr auto kUnits = std::to_array<std::pair<std::string_view, uint64_t>>({
      {"ns", 1},
      {"us", kMicrosecond},
      {"ms", kMillisecond},
      {"s", kSecond},
      {"sec", kSecond},
      {"m", 60 * kSecond},
      {"min", 60 * kSecond},
      {"h", 3600 * kSecond},
  });
  const std::optional<Decimal> number = take_decimal(text);
  if (!number) return {};
  if (number->digits == 0 && is_blank(text)) return 0;
  for (const auto& [name, nanoseconds] : kUnits) {
    if (spells(text, name)) return number->times(nanoseconds);
  }
  return {};
}

std::optional<bool> parse_switch(std::string_view text) {
  if (const auto number = parse_count(text, 0, 1)) return *number == 1;
  const auto spelt = [&](std::string_view word) { return spells(text, word); };
  if (std::ranges::any_of(std::array{"on", "yes", "true"}, spelt)) return true;
  if (std::ranges::any_of(std::array{"off", "no", "false"}, spelt)) return false;
  return {};
}

}  // namespace msgc::os
