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

// Takes the text up to the next comma, and removes its escapes in place. No key starts with a
// digit, so a comma between two stays: "1,5G" is then refused, and not taken for 1.
std::string_view take_item(char*& text) {
  char* const begin = text;
  char* end = text;
  for (; *text != '\0'; ++text) {
    if (*text == ',' && !(end != begin && is_digit(end[-1]) && is_digit(text[1]))) break;
    if (text[0] == '\\' && (text[1] == ',' || text[1] == '\\')) ++text;
    *end++ = *text;
  }
  if (*text == ',') ++text;
  return trim({begin, end});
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
  const auto table = option_table();
  // A value that was read from a file may start with its byte-order mark.
  const bool marked = std::string_view(text).starts_with("\xef\xbb\xbf");
  for (char* rest = text + (marked ? 3 : 0); *rest != '\0';) {
    std::string_view item = take_item(rest);
    if (item.empty()) continue;
    const bool bare = item.find('=') == std::string_view::npos;
    const std::string_view key = trim(take_until(item, '='));
    const std::string_view value = unquote(trim(item));
    const auto spec =
        std::ranges::find_if(table, [&](const OptionSpec& row) { return spells(key, row.key); });
    Text complaint;
    if (spec == table.end()) {
      complaint << "ignoring unknown key " << quoted(key).view() << "; the keys are";
      for (const OptionSpec& row : table) complaint << " " << row.key;
    } else if (!apply(*spec, bare && spec->placeholder.starts_with("0|1") ? "1" : value, text,
                      options)) {
      complaint << "ignoring " << spec->key << "=" << quoted(value).view() << ": expected "
                << spec->expected;
    }
    if (!complaint.view().empty()) complain(complaint.view());
  }
  return options;
}

Path expand_path(std::string_view pattern) {
  Path path;
  while (!pattern.empty()) {
    if (take_prefix(pattern, "%p")) {
      path << process_id();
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
