// Rust has two manglings: one that borrows C++'s nested names and ends in a hash, and "v0", which
// the rustc book specifies.
//
// No library in Debian will do. libiberty is under the GPL and LGPL. LLVM's reads only v0, and sets
// no bound on its output, which references to earlier text double with every few bytes of a symbol.

#include <algorithm>
#include <array>
#include <charconv>

#include "cli/names/demangle.h"

namespace msgc::cli {
namespace {

struct Malformed {};

class Cursor {
 public:
  explicit Cursor(std::string_view text) : text_(text) {}

  char peek() const { return at_ < text_.size() ? text_[at_] : '\0'; }
  bool take(char wanted) { return peek() == wanted && ++at_ != 0; }
  char next() { return bytes(1).front(); }
  std::string_view bytes(size_t count) {
    if (count > text_.size() - at_) throw Malformed();
    at_ += count;
    return text_.substr(at_ - count, count);
  }
  std::string_view until(char end) {
    const std::string_view taken = bytes(text_.substr(at_).find(end));
    next();
    return taken;
  }
  size_t decimal() {
    if (take('0')) return 0;
    size_t number = 0;
    const auto [end, error] = std::from_chars(text_.begin() + at_, text_.end(), number);
    if (error != std::errc()) throw Malformed();
    at_ = end - text_.begin();
    return number;
  }

 protected:
  std::string_view text_;
  size_t at_ = 0;
};

// One part of a legacy name, in which $LT$ stands for <, $u20$ for a space, and so on.
std::string unescape(std::string_view part) {
  constexpr std::string_view kCodes = "SP@ BP* RF& LT< GT> LP( RP) C,";
  std::string text;
  for (Cursor cursor(part.substr(part.starts_with("_$") ? 1 : 0)); cursor.peek() != '\0';) {
    const char letter = cursor.next();
    if (letter != '$') {
      text += letter == '.' && cursor.take('.') ? "::" : std::string(1, letter);
      continue;
    }
    const std::string_view code = cursor.until('$');
    unsigned char byte = '?';
    if (code.starts_with('u')) {
      std::from_chars(code.begin() + 1, code.end(), byte, 16);
    } else if (const size_t at = kCodes.find(code); at < kCodes.size() - 1) {
      byte = kCodes[at + code.size()];
    }
    text += static_cast<char>(byte);
  }
  return text;
}

std::string demangle_legacy(Cursor cursor) {
  constexpr size_t kHashSize = 17;
  std::string name;
  for (;;) {
    const std::string_view part = cursor.bytes(cursor.decimal());
    if (cursor.peek() != 'E') {
      name += (name.empty() ? "" : "::") + unescape(part);
      continue;
    }
    if (part.size() != kHashSize || part.front() != 'h' ||
        part.find_first_not_of("0123456789abcdef", 1) != std::string_view::npos) {
      throw Malformed();
    }
    return name;
  }
}

// Each function takes one production of the grammar. Lifetimes are left out of the result.
class Version0 : Cursor {
 public:
  using Cursor::Cursor;

  // In an expression, generic arguments follow "::".
  std::string path(bool in_expression = false) {
    count_step();
    switch (const char tag = next()) {
      case 'C':
        disambiguator();
        return identifier();
      case 'N':
        return nested(in_expression);
      case 'M':
      case 'X':
        disambiguator();
        path();  // where the impl stands
        [[fallthrough]];
      case 'Y': {
        const std::string self = type();
        return "<" + self + (tag == 'M' ? "" : " as " + path()) + ">";
      }
      case 'I': {
        const std::string generic = path(in_expression);
        return generic + (in_expression ? "::<" : "<") + list(&Version0::argument, ", ") + ">";
      }
      case 'B':
        return repeat([&] { return path(in_expression); });
      default:
        throw Malformed();
    }
  }

 private:
  // Back references can make a short symbol stand for an endless name.
  void count_step() {
    constexpr size_t kMostSteps = 2000;
    if (++steps_ > kMostSteps) throw Malformed();
  }

  size_t base62() {
    constexpr std::string_view kDigits =
        "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
    const std::string_view digits = until('_');
    size_t number = 0;
    for (const char digit : digits) number = 62 * number + kDigits.find(digit);
    return digits.empty() ? 0 : number + 1;
  }
  size_t optional_number(char tag) { return take(tag) ? base62() + 1 : 0; }
  size_t disambiguator() { return optional_number('s'); }

  std::string identifier() {
    take('u');  // Punycode is shown as it stands
    const size_t size = decimal();
    take('_');
    return std::string(bytes(size));
  }

  template <typename Production>
  std::string repeat(const Production& production) {
    const size_t target = base62(), resume = at_;
    if (target >= resume) throw Malformed();
    at_ = target;
    std::string text = production();
    at_ = resume;
    return text;
  }

  std::string list(std::string (Version0::*item)(), const char* separator) {
    std::string text;
    while (!take('E')) {
      const std::string one = (this->*item)();
      text += (text.empty() || one.empty() ? "" : separator) + one;
    }
    return text;
  }

  std::string nested(bool in_expression) {
    const char space = next();
    const std::string outer = path(in_expression);
    const std::string number = std::to_string(disambiguator());
    const std::string name = identifier();
    if (space >= 'a') return name.empty() ? outer : outer + "::" + name;
    return outer + "::{" + (space == 'C' ? "closure" : "shim") + (name.empty() ? "" : ":" + name) +
           "#" + number + "}";
  }

  std::string argument() {
    if (optional_number('L') != 0) return {};
    return take('K') ? constant() : type();
  }

  std::string constant() {
    count_step();
    if (take('B')) return repeat([&] { return constant(); });
    const char kind = next();
    if (kind == 'p') return "_";
    const std::string sign = take('n') ? "-" : "";
    const std::string_view digits = until('_');
    uint64_t value = 0;
    std::from_chars(digits.begin(), digits.end(), value, 16);
    if (kind == 'b') return value != 0 ? "true" : "false";
    return sign + std::to_string(value);
  }

  std::string trait_bound() {
    std::string text = path();
    while (take('p')) {
      const std::string name = identifier();
      text = text.ends_with('>') ? text.substr(0, text.size() - 1) + ", " : text + "<";
      text += name + " = " + type() + ">";
    }
    return text;
  }

  std::string function_type() {
    optional_number('G');
    take('U');
    if (take('K') && !take('C')) identifier();
    const std::string text = "fn(" + list(&Version0::type, ", ") + ")";
    return take('u') ? text : text + " -> " + type();
  }

  std::string type() {
    constexpr std::array<const char*, 26> kBasic = {
        "i8",    "bool", "char", "f64", "str",  "f32",  "?",   "u8", "isize",
        "usize", "?",    "i32",  "u32", "i128", "u128", "_",   "?",  "?",
        "i16",   "u16",  "()",   "...", "?",    "i64",  "u64", "!"};
    count_step();
    const char tag = next();
    if (tag >= 'a' && tag <= 'z') return kBasic[tag - 'a'];
    switch (tag) {
      case 'R':
      case 'Q':
        optional_number('L');
        return (tag == 'R' ? "&" : "&mut ") + type();
      case 'P':
      case 'O':
        return (tag == 'P' ? "*const " : "*mut ") + type();
      case 'A':
      case 'S': {
        const std::string element = type();
        return "[" + element + (tag == 'A' ? "; " + constant() : "") + "]";
      }
      case 'T':
        return "(" + list(&Version0::type, ", ") + ")";
      case 'F':
        return function_type();
      case 'D': {
        optional_number('G');
        const std::string bounds = list(&Version0::trait_bound, " + ");
        optional_number('L');
        return "dyn " + bounds;
      }
      case 'B':
        return repeat([&] { return type(); });
      default:
        --at_;
        return path();
    }
  }

  size_t steps_ = 0;
};

}  // namespace

std::optional<std::string> demangle_rust(std::string_view symbol) {
  try {
    if (symbol.starts_with("_R")) return Version0(symbol.substr(2)).path(/*in_expression=*/true);
    if (symbol.starts_with("_ZN") && symbol.find("17h") != std::string_view::npos) {
      return demangle_legacy(Cursor(symbol.substr(3)));
    }
  } catch (const Malformed&) {
    // It only looked like Rust.
  }
  return {};
}

}  // namespace msgc::cli
