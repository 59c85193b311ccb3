// The patterns with which people name modules.
#pragma once

#include <string_view>

namespace msgc::os {

constexpr std::string_view file_name_of(std::string_view path) {
  path.remove_prefix(path.rfind('/') + 1);
  return path;
}

// Whether `pattern` occurs in the file's name or, if it has a slash, anywhere in the path. In it, *
// stands for any text and ? for any one character.
constexpr bool names_file(std::string_view pattern, std::string_view path) {
  const std::string_view text = pattern.find('/') != pattern.npos ? path : file_name_of(path);
  // When a character does not match, the latest star takes one more. One is implied at the start.
  size_t after_star = 0;
  size_t taken_by_star = 0;
  for (size_t in_pattern = 0, in_text = 0; in_pattern < pattern.size();) {
    if (pattern[in_pattern] == '*') {
      after_star = ++in_pattern;
      taken_by_star = in_text;
    } else if (in_text == text.size()) {
      return false;
    } else if (pattern[in_pattern] == '?' || pattern[in_pattern] == text[in_text]) {
      ++in_pattern, ++in_text;
    } else {
      in_pattern = after_star;
      in_text = ++taken_by_star;
    }
  }
  return !text.empty();
}

}  // namespace msgc::os
