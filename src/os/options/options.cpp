#include "os/options/options.h"

#include <algorithm>
#include <cstring>

#include "os/diagnostics.h"
#include "os/environment.h"
#include "os/options/option_values.h"
#include "os/syscall.h"

namespace msgc::os {
namespace {

constexpr size_t kMaxLength = 16 * kKiB;

constinit Options current;
// Programs overwrite their environment to set their title, so the text is copied here, and
// followed by the paths that were made absolute.
constinit std::array<char, 3 * kMaxLength> storage{};

std::string_view trim(std::string_view text) {
  while (!text.empty() && is_space(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_space(text.back())) text.remove_suffix(1);
  return text;
}

std::string_view unquote(std::string_view text) {
  if (text.size() < 2 || text.front() != text.back()) return text;
  if (text.front() != '"' && text.front() != '\'') return text;
  return {text.data() + 1, text.size() - 2};
}

bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }

const OptionSpec* find_option(std::string_view key) {
  const auto table = option_table();
  const auto spec =
      std::ranges::find_if(table, [&](const OptionSpec& row) { return spells(key, row.key); });
  return spec != table.end() ? &*spec : nullptr;
}

// The sanitizers separate their options with colons or spaces, and people carry the habit over.
bool is_loose_separator(char letter) { return letter == ':' || letter == ';' || is_space(letter); }

bool starts_with_key(const char* text) {
  constexpr size_t kLongestKey = 64;
  const std::string_view start(text, strnlen(text, kLongestKey));
  const size_t equals = start.find('=');
  return equals != std::string_view::npos && find_option({text, equals}) != nullptr;
}

// Whether `item` has a value in quotes that are not closed yet.
bool is_in_quotes(std::string_view item) {
  take_until(item, '=');
  item = trim(item);
  return (item.starts_with('"') || item.starts_with('\'')) && item.rfind(item.front()) == 0;
}

// Whether `item` ends at the separator that `text` starts with. No key starts with a digit, so a
// comma between two stays: "1,5G" is then refused, and not taken for 1.
bool ends_item(std::string_view item, const char* text) {
  if (*text == ',') return item.empty() || !is_digit(item.back()) || !is_digit(text[1]);
  return is_loose_separator(*text) && starts_with_key(text + 1) && !is_in_quotes(item);
}

// Takes the text up to the next separator, and removes its escapes in place.
std::string_view take_item(char*& text) {
  char* const begin = text;
  char* end = text;
  for (; *text != '\0' && !ends_item({begin, end}, text); ++text) {
    if (text[0] == '\\' && (text[1] == ',' || text[1] == '\\')) ++text;
    *end++ = *text;
  }
  if (*text != '\0') ++text;
  std::string_view item = trim({begin, end});
  // As in "stats=FILE; leaks=keep".
  while (*text != '\0' && (item.ends_with(':') || item.ends_with(';'))) item.remove_suffix(1);
  return item;
}

// Whether `text` has the word "keep" where the value of an option would stand.
bool hints_at_keep(std::string_view text) {
  constexpr size_t kLength = 4;
  for (size_t at = 1; at + kLength <= text.size(); ++at) {
    const char before = text[at - 1], after = at + kLength < text.size() ? text[at + kLength] : ' ';
    if ((before == '=' || is_loose_separator(before)) && spells({&text[at], kLength}, "keep") &&
        (is_loose_separator(after) || after == '"' || after == '\'')) {
      return true;
    }
  }
  return false;
}

// Keeps a complaint to one short line, whatever was typed.
Text quoted(std::string_view typed) {
  constexpr size_t kShown = 100;
  Text text;
  text << "\"";
  for (size_t index = 0; index < std::min(typed.size(), kShown); ++index) {
    const bool control = static_cast<unsigned char>(typed[index]) < ' ' || typed[index] == '\x7f';
    text << (control ? "?" : std::string_view(&typed[index], 1));
  }
  text << (typed.size() > kShown ? "...\"" : "\"");
  return text;
}

bool apply(const OptionSpec& spec, std::string_view value, char* text, Options& options) {
  if (spec.path == nullptr) return spec.parse(value, options);
  if (value.empty()) return false;
  text[value.data() + value.size() - text] = '\0';
  options.*spec.path = spells(value, "stderr") && value.size() == 6 ? "stderr" : value.data();
  return true;
}

// Makes a relative path absolute, so that it survives chdir. `room` is where it may be put.
void anchor(const char*& path, std::span<char>& room) {
  if (path == nullptr || path[0] == '/' || std::string_view(path) == "stderr") return;
  std::array<char, 4096> folder;
  if (failed(syscall(SYS_getcwd, folder.data(), folder.size())) || folder[0] != '/') return;
  Path whole;
  for (const char& letter : std::string_view(folder.data())) {
    whole << (letter == '%' ? "%%" : std::string_view(&letter, 1));
  }
  whole << "/" << path;
  const size_t size = whole.view().size() + 1;
  if (whole.full() || size > room.size()) return;
  path = static_cast<char*>(std::memcpy(room.data(), whole.c_str(), size));
  room = room.subspan(size);
}

void warn_about_options(std::string_view complaint) {
  warn((Text() << "MSGC_OPTIONS: " << complaint).view());
}

}  // namespace

Options parse_options(char* text, FunctionRef<void(std::string_view)> complain) {
  Options options;
  const OptionSpec* lacks_report = nullptr;
  // A value that was read from a file may start with its byte-order mark.
  const bool marked = std::string_view(text).starts_with("\xef\xbb\xbf");
  for (char* rest = text + (marked ? 3 : 0); *rest != '\0';) {
    const std::string_view item = take_item(rest);
    if (item.empty()) continue;
    const bool bare = item.find('=') == std::string_view::npos;
    std::string_view typed = item;
    const std::string_view key = trim(take_until(typed, '='));
    typed = trim(typed);
    const std::string_view value = unquote(typed);
    const OptionSpec* const spec = find_option(key);
    const bool means_keep = hints_at_keep(item);
    Text complaint;
    if (spec == nullptr) {
      complaint << "ignoring unknown key " << quoted(key).view() << "; the keys are";
      for (const OptionSpec& row : option_table()) complaint << " " << row.key;
    } else if (!apply(*spec, bare && spec->placeholder.starts_with("0|1") ? "1" : value, text,
                      options)) {
      complaint << "ignoring " << spec->key << "=" << quoted(value).view() << ": expected "
                << spec->expected;
    } else if (value == typed && hints_at_keep(value)) {
      complaint << "a comma seems to be missing in " << spec->key << "=" << quoted(value).view();
    } else if (spec->needs_report) {
      lacks_report = spec;
    }
    if (complaint.view().empty()) continue;
    // Whoever asks for leaks=keep has a program that may crash without it.
    if (means_keep) find_option("leaks")->parse("keep", options);
    complain((Text() << (means_keep ? "assuming leaks=keep; " : "") << complaint.view()).view());
  }
  if (lacks_report != nullptr && options.report == nullptr) {
    complain((Text() << lacks_report->key << " does nothing without report=FILE").view());
  }
  return options;
}

Path expand_path(std::string_view pattern) { return expand_path(pattern, process_id()); }

Path expand_path(std::string_view pattern, int process) {
  Path path;
  while (!pattern.empty()) {
    if (take_prefix(pattern, "%p")) {
      path << process;
      continue;
    }
    path << std::string_view(pattern.data(), 1);
    if (!take_prefix(pattern, "%%")) pattern.remove_prefix(1);
  }
  return path;
}

void load_options() {
  const char* const text = environment_variable("MSGC_OPTIONS");
  if (text == nullptr) return;
  const size_t length = std::strlen(text);
  if (length > kMaxLength) return warn_about_options("ignoring it all: it is longer than 16 KiB");
  std::memcpy(storage.data(), text, length + 1);
  current = parse_options(storage.data(), [](std::string_view line) { warn_about_options(line); });
  std::span<char> room = std::span(storage).subspan(length + 1);
  for (const OptionSpec& spec : option_table()) {
    if (spec.path != nullptr) anchor(current.*spec.path, room);
  }
}

const Options& options() { return current; }

}  // namespace msgc::os
