#include "cli/suppressions.h"

#include <fnmatch.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <optional>

#include "cli/error.h"
#include "cli/files.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

constexpr size_t kMaxFileBytes = size_t{16} << 20;
constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
constexpr size_t kNowhere = std::string_view::npos;

bool is_among(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::find(words, word) != words.end();
}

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

// The lines of a file that are neither blank nor comments.
class Lines {
 public:
  Lines(std::string_view text, const std::string& file_name) : rest_(text), file_name_(file_name) {}

  // Empty at the end.
  std::string_view next() {
    while (!rest_.empty()) {
      ++number_;
      line_ = trim(take_line(rest_));
      if (line_.empty() || line_.starts_with('#')) continue;
      if (!is_utf8(line_)) reject("not UTF-8; save the file as UTF-8");
      return line_;
    }
    return {};
  }

  [[noreturn]] void reject(const std::string& why) const {
    throw Error(file_name_ + ":" + std::to_string(number_) + ": " + why + ": \"" +
                std::string(line_.substr(0, 200)) + "\"");
  }

 private:
  std::string_view rest_;
  std::string_view line_;
  const std::string& file_name_;
  size_t number_ = 0;
};

std::string lowered(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) letter = letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
  return lower;
}

// The two sides of a line's first colon. The first is in lower case, and empty if there is none.
std::pair<std::string, std::string_view> split_at_colon(std::string_view line) {
  const size_t colon = line.find(':');
  if (colon == kNowhere) return {"", line};
  return {lowered(trim(line.substr(0, colon))), trim(line.substr(colon + 1))};
}

void read_kinds(std::string_view list, const Lines& lines, StackRule& rule) {
  rule.matches_direct = rule.matches_indirect = false;
  do {
    const std::string_view item = list.substr(0, list.find(','));
    list.remove_prefix(std::min(item.size() + 1, list.size()));
    const std::string kind = lowered(trim(item));
    rule.matches_direct |= kind == "all" || kind == "definite";
    rule.matches_indirect |= kind == "all" || kind == "indirect";
    if (!is_among(kind, {"all", "definite", "indirect", "possible", "reachable", "none"})) {
      lines.reject("expected definite, indirect, possible, reachable, all or none");
    }
  } while (!list.empty());
}

// Takes the lines after a "{". Nothing if the block is about something other than leaks.
std::optional<StackRule> take_rule(Lines& lines) {
  StackRule rule;
  rule.name = printable(lines.next());
  const auto [tool, type] = split_at_colon(lines.next());
  const bool is_leak = lowered(type) == "leak";
  if (tool.empty() || (!is_leak && lowered(type).starts_with("leak"))) {
    lines.reject("expected a type such as Memcheck:Leak");
  }
  for (std::string_view line = lines.next(); line != "}"; line = lines.next()) {
    if (line.empty() || line == "{") lines.reject("the block has no closing }");
    const auto [key, value] = split_at_colon(line);
    if (key == "match-leak-kinds") {
      if (!is_leak) lines.reject("only a block of type Memcheck:Leak has kinds of leak");
      read_kinds(value, lines, rule);
    } else if (line == "...") {
      rule.lines.emplace_back(line);
    } else if (is_among(key, {"fun", "obj", "src"})) {
      // A symbol's version is not always to be had, and does not tell functions apart.
      rule.lines.push_back(key + ":" +
                           printable(key == "fun" ? value.substr(0, value.find('@')) : value));
    } else if (is_leak) {
      lines.reject("expected fun:, obj:, src: or ...");
    }
  }
  if (!is_leak) return {};
  if (rule.lines.empty()) lines.reject("the block has no frames");
  return rule;
}

// The allocator's own frame has no module.
bool is_in_libc(const SourceFrame& frame) {
  return frame.module.empty() || file_name(frame.module).starts_with("libc.so");
}

// The name under which programs call a function of libc's, such as strdup for __GI___strdup.
std::string_view public_name(const SourceFrame& frame) {
  std::string_view name = frame.symbol;
  if (!is_in_libc(frame)) return name;
  for (const std::string_view prefix : {"__GI_", "__libc_", "_IO_", "__"}) {
    if (name.starts_with(prefix)) name.remove_prefix(prefix.size());
  }
  return name;
}

// All that valgrind may call the function.
std::vector<std::string_view> names_of(const SourceFrame& frame) {
  const std::string_view name = public_name(frame);
  std::vector<std::string_view> names = {frame.symbol, name, frame.function};
  if (!frame.plain_name.empty()) names.push_back(frame.plain_name);
  names.insert(names.end(), frame.aliases.begin(), frame.aliases.end());
  // Valgrind refuses clone3, so libc falls back on clone.
  if (name == "clone3") names.emplace_back("clone");
  if (is_among(name, {"_start", "start_call_main", "start_main", "start_main_impl"})) {
    names.emplace_back("(below main)");
  }
  for (std::string_view& one : names) one = one.substr(0, one.find('@'));
  return names;
}

// Valgrind's allocator passes some calls on to these functions of its own. The function that the
// program called then has a frame below theirs, or none.
std::vector<std::string_view> functions_behind(std::string_view allocator) {
  if (allocator == "realloc") return {"malloc"};
  if (allocator == "reallocarray") return {"realloc", "malloc"};
  if (is_among(allocator, {"posix_memalign", "aligned_alloc", "valloc", "pvalloc"}))
    return {"memalign"};
  return {};
}

bool line_matches(const std::string& line, const SourceFrame& frame) {
  const auto is = [&](std::string_view name) {
    return fnmatch(&line[4], name.empty() ? "???" : std::string(name).c_str(), FNM_NOESCAPE) == 0;
  };
  if (line.starts_with("fun:")) return std::ranges::any_of(names_of(frame), is);
  if (line.starts_with("src:")) {
    const std::string file(file_name(frame.file));
    return is(file) || is(file + ":" + std::to_string(frame.line));
  }
  // The allocator's frame is in a library of valgrind's own.
  if (frame.module.empty()) return line == "obj:*" || line.find("vgpreload") != kNowhere;
  return is(frame.module) || (!frame.real_module.empty() && is(frame.real_module));
}

bool frame_matches(std::string_view pattern, const SourceFrame& frame) {
  // The sanitizers' own versions of libc's functions have a prefix.
  constexpr std::string_view kPrefix = "interceptor_";
  if (const size_t prefix = pattern.find(kPrefix); prefix != kNowhere) {
    const std::string name = "^" + std::string(pattern.substr(prefix + kPrefix.size()));
    if (is_in_libc(frame) && pattern_matches(name, public_name(frame))) return true;
  }
  return std::ranges::any_of(std::array{frame.function, frame.file, frame.module},
                             [&](auto name) { return pattern_matches(pattern, name); });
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
  Lines lines(text, file_name);
  for (std::string_view line = lines.next(); !line.empty(); line = lines.next()) {
    if (line == "{") {
      if (std::optional<StackRule> rule = take_rule(lines)) rules_.push_back(std::move(*rule));
      continue;
    }
    const auto [type, pattern] = split_at_colon(line);
    if (type != "leak") lines.reject("expected leak:PATTERN, or the { of a valgrind suppression");
    if (pattern.empty()) lines.reject("the pattern is empty");
    patterns_.push_back(printable(pattern));
  }
}

bool StackRule::matches(const Stack& stack) const {
  // After a mismatch, the latest "..." takes one more frame.
  size_t line = 0, frame = 0, line_after_gap = 0, frame_after_gap = 0;
  while (line < lines.size()) {
    if (lines[line] == "...") {
      line_after_gap = ++line;
      frame_after_gap = frame;
    } else if (frame < stack.size() && line_matches(lines[line], stack[frame])) {
      ++line, ++frame;
    } else if (line_after_gap != 0 && frame_after_gap < stack.size()) {
      line = line_after_gap;
      frame = ++frame_after_gap;
    } else {
      return false;
    }
  }
  return true;
}

const std::string* Suppressions::match(const Stack& stack, bool direct) const {
  for (const SourceFrame& frame : stack) {
    for (const std::string& pattern : patterns_) {
      if (frame_matches(pattern, frame)) return &pattern;
    }
  }
  std::vector<Stack> forms = {stack};
  for (const std::string_view function : functions_behind(stack.front().symbol)) {
    SourceFrame frame;
    frame.function = frame.symbol = function;
    forms.emplace_back(stack).front() = frame;
    Stack& longer = forms.emplace_back(stack);
    longer.insert(longer.begin(), frame);
  }
  for (const StackRule& rule : rules_) {
    if ((direct ? rule.matches_direct : rule.matches_indirect) &&
        std::ranges::any_of(forms, [&](const Stack& form) { return rule.matches(form); })) {
      return &rule.name;
    }
  }
  return nullptr;
}

std::string suppression_for(const SourceFrame& frame) {
  if (frame.function.empty()) return "leak:" + std::string(file_name(frame.module)) + "$";
  return "leak:^" + std::string(frame.function) + "$";
}

}  // namespace msgc::cli
