#include "cli/names/demangle.h"

#include <cxxabi.h>

#include <cstring>
#include <memory>

#include "cli/strings.h"

namespace msgc::cli {
namespace {

constexpr size_t kNowhere = std::string_view::npos;

// Whether the bracket at `at` belongs to an operator's name, or to an arrow.
bool is_operator(std::string_view name, size_t at) {
  const std::string_view before = name.substr(0, at);
  return before.ends_with('-') || before.ends_with("operator") ||
         before.ends_with(name[at] == '<' ? "operator<" : "operator>") ||
         before.ends_with("operator<=");
}

size_t closing_bracket(std::string_view name, size_t opening) {
  size_t depth = 0;
  for (size_t at = opening; at != kNowhere; at = name.find_first_of("<>", at + 1)) {
    if (is_operator(name, at)) continue;
    if (name[at] == '<') ++depth;
    if (name[at] == '>' && --depth == 0) return at;
  }
  return kNowhere;
}

void replace_all(std::string& text, std::string_view from, std::string_view to) {
  for (size_t at = 0; (at = text.find(from, at)) != kNowhere; at += to.size()) {
    text.replace(at, from.size(), to);
  }
}

}  // namespace

bool is_mangled(const char* symbol) {
  return symbol != nullptr && symbol[0] == '_' && (symbol[1] == 'Z' || symbol[1] == 'R');
}

std::string demangle(const char* symbol) {
  if (symbol == nullptr) return {};
  if (const auto rust = demangle_rust(symbol)) return printable(*rust);
  // What follows a dot or an @ marks a compiler's clone of the function, or a symbol version.
  const std::string name(symbol, std::strcspn(symbol, is_mangled(symbol) ? ".@" : "@"));
  const std::unique_ptr<char, void (*)(void*)> plain(
      is_mangled(symbol) ? abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr) : nullptr,
      std::free);
  return printable(plain ? plain.get() : name);
}

std::string shorten(std::string_view name) {
  constexpr size_t kLongestArguments = 24;
  std::string text(name);
  if (text.find_first_of("<[") == kNowhere) return text;
  replace_all(text, "std::__cxx11::", "std::");
  replace_all(text, "std::__1::", "std::");
  replace_all(text, "[abi:cxx11]", "");
  replace_all(text, "std::basic_string<char, std::char_traits<char>, std::allocator<char> >",
              "std::string");
  replace_all(text, "std::string >", "std::string>");
  for (size_t at = 1; (at = text.find('<', at)) != kNowhere; ++at) {
    // In Rust, a bracket that follows no name opens "<Type as Trait>", which is no argument.
    if (is_operator(text, at) || text[at - 1] == '<') continue;
    const size_t end = closing_bracket(text, at);
    if (end != kNowhere && end - at > kLongestArguments + 1)
      text.replace(at + 1, end - at - 1, "...");
  }
  return text;
}

}  // namespace msgc::cli
