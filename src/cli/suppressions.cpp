#include "cli/suppressions.h"

#include <iconv.h>
#include <strings.h>

#include "cli/error.h"
#include "cli/files.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

constexpr size_t kMaxFileBytes = size_t{16} << 20;
constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
constexpr size_t kNowhere = std::string_view::npos;

std::string decode(std::string_view bytes, const std::string& file_name) {
  std::string input(bytes);
  if (!bytes.starts_with("\xff\xfe") && !bytes.starts_with("\xfe\xff")) {
    if (bytes.find('\0') == kNowhere) return input;
    throw Error(file_name + ": has NUL bytes; save it as UTF-8 text");
  }
  std::string output(2 * input.size(), '\0');
  char* from = input.data();
  char* to = output.data();
  size_t left = input.size(), room = output.size();
  iconv_t converter = iconv_open("UTF-8", "UTF-16");
  if (converter != reinterpret_cast<iconv_t>(-1)) {
    iconv(converter, &from, &left, &to, &room);
    iconv_close(converter);
  }
  if (left != 0) throw Error(file_name + ": cannot be read as UTF-16; save it as UTF-8");
  output.resize(output.size() - room);
  return decode(output, file_name);
}

// Joining files leaves byte-order marks in the middle, and pasting leaves no-break spaces.
std::string_view trim(std::string_view text) {
  for (size_t before = kNowhere; before != text.size();) {
    before = text.size();
    for (const std::string_view blank :
         std::initializer_list<std::string_view>{" ", "\t", "\xc2\xa0", kByteOrderMark}) {
      if (text.starts_with(blank)) text.remove_prefix(blank.size());
      if (text.ends_with(blank)) text.remove_suffix(blank.size());
    }
  }
  return text;
}

std::string_view take_line(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find_first_of("\r\n"));
  text.remove_prefix(line.size());
  text.remove_prefix(text.starts_with("\r\n") ? 2 : text.empty() ? 0 : 1);
  return line;
}

}  // namespace

bool pattern_matches(std::string_view pattern, std::string_view name) {
  if (name.empty()) return false;
  bool at_start = pattern.starts_with('^');
  if (at_start) pattern.remove_prefix(1);
  const bool at_end = pattern.ends_with('$');
  if (at_end) pattern.remove_suffix(1);
  for (;; at_start = false) {
    const size_t star = pattern.find('*');
    const std::string_view piece = pattern.substr(0, star);
    if (star == kNowhere && at_end) return at_start ? name == piece : name.ends_with(piece);
    const size_t found = name.find(piece);
    if (found == kNowhere || (at_start && found != 0)) return false;
    if (star == kNowhere) return true;
    name.remove_prefix(found + piece.size());
    pattern.remove_prefix(star + 1);
  }
}

void Suppressions::add_file(const std::string& path) {
  const std::string bytes = read_file(path, kMaxFileBytes + 1);
  if (bytes.size() > kMaxFileBytes) throw Error(path + ": larger than the limit of 16 MiB");
  add_text(bytes, path);
}

void Suppressions::add_text(std::string_view bytes, const std::string& file_name) {
  const std::string text = decode(bytes, file_name);
  std::string_view rest = text;
  for (size_t number = 1; !rest.empty(); ++number) {
    const std::string_view line = trim(take_line(rest));
    if (line.empty() || line.starts_with('#')) continue;
    const auto reject = [&](const std::string& why) {
      throw Error(file_name + ":" + std::to_string(number) + ": " + why + ": \"" +
                  std::string(line.substr(0, 200)) + "\"");
    };
    const size_t colon = line.find(':');
    const std::string type(trim(line.substr(0, colon)));
    if (colon == kNowhere || strcasecmp(type.c_str(), "leak") != 0) reject("expected leak:PATTERN");
    const std::string_view pattern = trim(line.substr(colon + 1));
    if (pattern.empty()) reject("the pattern is empty");
    if (!is_utf8(pattern)) reject("not UTF-8; save the file as UTF-8");
    patterns_.push_back(printable(pattern));
  }
}

const std::string* Suppressions::match(const Frame& frame) const {
  for (const std::string& pattern : patterns_) {
    for (const std::string* name : {&frame.function, &frame.file, &frame.module}) {
      if (pattern_matches(pattern, *name)) return &pattern;
    }
  }
  return nullptr;
}

}  // namespace msgc::cli
