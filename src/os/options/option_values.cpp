#include "os/options/option_values.h"

#include <algorithm>
#include <array>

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
  uint64_t number = 0;
  const unsigned digits = take_digits(text, number);
  const unsigned decimals = take_letter(text, '.') ? take_digits(text, number) : 0;
  const unsigned shift = take_unit(text);
  take_letter(text, 'b');
  if (digits + decimals == 0 || !is_blank(text) || (decimals != 0 && shift == 0)) return {};
  __uint128_t bytes = __uint128_t{number} << shift;
  for (unsigned place = 0; place < decimals; ++place) bytes /= 10;
  if (bytes > PTRDIFF_MAX || (bytes == 0 && number != 0)) return {};
  return static_cast<size_t>(bytes);
}

std::optional<bool> parse_switch(std::string_view text) {
  if (const auto number = parse_count(text, 0, 1)) return *number == 1;
  const auto spelt = [&](std::string_view word) { return spells(text, word); };
  if (std::ranges::any_of(std::array{"on", "yes", "true"}, spelt)) return true;
  if (std::ranges::any_of(std::array{"off", "no", "false"}, spelt)) return false;
  return {};
}

}  // namespace msgc::os
