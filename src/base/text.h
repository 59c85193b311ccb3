// Formatting and parsing without stdio, which allocates.
#pragma once

#include <algorithm>
#include <array>
#include <concepts>
#include <string_view>

#include "base/base.h"

namespace msgc {

struct Hex {
  Address value;
};

// A string of bounded length. What does not fit is dropped.
template <size_t kCapacity>
class BoundedText {
 public:
  BoundedText() { buffer_[0] = '\0'; }

  BoundedText& operator<<(std::string_view text) {
    for (const char letter : text) {
      if (size_ < kCapacity) buffer_[size_++] = letter;
    }
    buffer_[size_] = '\0';
    return *this;
  }
  BoundedText& operator<<(std::integral auto number) {
    const auto bits = static_cast<uint64_t>(number);
    return std::cmp_less(number, 0) ? (*this << "-").digits(0 - bits, 10) : digits(bits, 10);
  }
  BoundedText& operator<<(Hex number) { return (*this << "0x").digits(number.value, 16); }

  std::string_view view() const { return {buffer_.data(), size_}; }
  const char* c_str() const { return buffer_.data(); }
  bool full() const { return size_ == kCapacity; }

 private:
  BoundedText& digits(uint64_t number, unsigned radix) {
    std::array<char, 20> text{};
    size_t first = text.size();
    do {
      text[--first] = "0123456789abcdef"[number % radix];
      number /= radix;
    } while (number != 0);
    return *this << std::string_view(&text[first], text.size() - first);
  }

  std::array<char, kCapacity + 1> buffer_;
  size_t size_ = 0;
};

using Text = BoundedText<400>;

inline bool starts_with_any(std::string_view text,
                            std::initializer_list<std::string_view> prefixes) {
  return std::any_of(prefixes.begin(), prefixes.end(),
                     [&](std::string_view prefix) { return text.starts_with(prefix); });
}

// These take from the front of `text`. Unlike substr, they never throw.

inline void skip_blanks(std::string_view& text) {
  while (!text.empty() && (text.front() == ' ' || text.front() == '\t')) text.remove_prefix(1);
}

inline bool take_prefix(std::string_view& text, std::string_view prefix) {
  if (text.size() < prefix.size() || std::string_view(text.data(), prefix.size()) != prefix) {
    return false;
  }
  text.remove_prefix(prefix.size());
  return true;
}

// Takes everything up to `separator`, which is dropped.
inline std::string_view take_until(std::string_view& text, char separator) {
  const size_t found = text.find(separator);
  const std::string_view taken(text.data(), found == std::string_view::npos ? text.size() : found);
  text.remove_prefix(found == std::string_view::npos ? text.size() : found + 1);
  return taken;
}

// Takes blanks, then digits as the kernel prints them. No digits give 0.
inline uint64_t take_number(std::string_view& text, unsigned radix = 10) {
  skip_blanks(text);
  uint64_t number = 0;
  for (; !text.empty(); text.remove_prefix(1)) {
    const char letter = text.front();
    unsigned digit = radix;
    if (letter >= '0' && letter <= '9') digit = letter - '0';
    if (letter >= 'a' && letter <= 'f') digit = letter - 'a' + 10;
    if (digit >= radix) break;
    number = number * radix + digit;
  }
  return number;
}

}  // namespace msgc
