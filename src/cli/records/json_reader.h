// Reads JSON in one pass and builds no tree, so that memory stays near the size of the text.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

namespace msgc::cli {

[[noreturn]] void damaged(const std::string& why);

// Each function takes one value from the front, or throws an Error that names the current key.
class JsonReader {
 public:
  explicit JsonReader(std::string_view text) : rest_(text) {}

  // `member` takes the value and returns true, or returns false to have it skipped. Each key of
  // `required` must occur.
  void object(std::initializer_list<std::string_view> required,
              const std::function<bool(std::string_view key)>& member);
  void array(const std::function<void()>& item);
  // An array that starts with these numbers.
  void numbers(std::initializer_list<uint64_t*> places);
  uint64_t number();
  bool flag();
  // Names are bytes, not always UTF-8, so this also undoes the library's %XX.
  std::string text();
  void skip();

  void require(bool condition) const;
  void require_end();

 private:
  char peek();
  bool take(std::string_view token);
  std::string_view raw_string();

  std::string_view rest_;
  std::string_view key_ = "record";
};

}  // namespace msgc::cli
