#include "cli/records/json_reader.h"

#include <algorithm>
#include <charconv>

#include "cli/error.h"

namespace msgc::cli {

void damaged(const std::string& why) { throw Error("the record is damaged: " + why); }

void JsonReader::require(bool condition) const {
  if (!condition) damaged("\"" + std::string(key_.substr(0, 100)) + "\" has a bad value");
}

void JsonReader::require_end() {
  peek();
  if (!rest_.empty()) damaged("text follows its end");
}

// Returns NUL at the end.
char JsonReader::peek() {
  while (!rest_.empty() && rest_.front() > 0 && rest_.front() <= ' ') rest_.remove_prefix(1);
  return rest_.empty() ? '\0' : rest_.front();
}

bool JsonReader::take(std::string_view token) {
  if (peek() != token.front() || !rest_.starts_with(token)) return false;
  rest_.remove_prefix(token.size());
  return true;
}

std::string_view JsonReader::raw_string() {
  require(take("\""));
  size_t end = 0;
  while (end < rest_.size() && rest_[end] != '"') end += rest_[end] == '\\' ? 2 : 1;
  require(end < rest_.size());
  const std::string_view raw = rest_.substr(0, end);
  rest_.remove_prefix(end + 1);
  return raw;
}

void JsonReader::object(std::initializer_list<std::string_view> required,
                        const std::function<bool(std::string_view)>& member) {
  require(take("{"));
  uint64_t seen = 0;
  for (bool first = true; !take("}"); first = false) {
    require(first || take(","));
    key_ = raw_string();
    require(take(":"));
    seen |= uint64_t{1} << (std::ranges::find(required, key_) - required.begin());
    if (!member(key_)) skip();
  }
  for (const std::string_view key : required) {
    if (seen % 2 == 0) damaged("\"" + std::string(key) + "\" is missing");
    seen /= 2;
  }
}

void JsonReader::array(const std::function<void()>& item) {
  require(take("["));
  for (bool first = true; !take("]"); first = false) {
    require(first || take(","));
    item();
  }
}

void JsonReader::numbers(std::initializer_list<uint64_t*> places) {
  const auto* next = places.begin();
  array([&] {
    if (next == places.end()) return skip();
    **next++ = number();
  });
  require(next == places.end());
}

uint64_t JsonReader::number() {
  peek();
  uint64_t value = 0;
  const auto [end, error] = std::from_chars(rest_.begin(), rest_.end(), value);
  require(error == std::errc());
  rest_.remove_prefix(end - rest_.begin());
  return value;
}

bool JsonReader::flag() {
  if (take("true")) return true;
  require(take("false"));
  return false;
}

std::string JsonReader::text() {
  std::string bytes;
  for (std::string_view raw = raw_string(); !raw.empty(); raw.remove_prefix(1)) {
    auto byte = static_cast<uint8_t>(raw.front());
    if (byte == '%') {
      require(raw.size() >= 3 && std::from_chars(&raw[1], &raw[2] + 1, byte, 16).ptr > &raw[2]);
      raw.remove_prefix(2);
    }
    bytes += static_cast<char>(byte);
  }
  return bytes;
}

// Counts brackets and does not recurse, so any depth will do.
void JsonReader::skip() {
  size_t depth = 0;
  do {
    const char next = peek();
    require(next != '\0');
    if (next == '"') {
      raw_string();
      continue;
    }
    const bool closes = next == ']' || next == '}', separates = next == ',' || next == ':';
    require(depth != 0 || !(closes || separates));
    if (next == '[' || next == '{') ++depth;
    if (closes) --depth;
    rest_.remove_prefix(std::clamp<size_t>(rest_.find_first_of("[]{},:\""), 1, rest_.size()));
  } while (depth != 0);
}

}  // namespace msgc::cli
