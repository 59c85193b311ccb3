#include "cli/records/folders.h"

#include <algorithm>
#include <charconv>
#include <optional>
#include <set>

#include "cli/error.h"
#include "cli/files.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

namespace fs = std::filesystem;

// What the first bytes of a record say.
struct Label {
  fs::path path;
  uint64_t pid = 0;
  uint64_t started = 0;
  uint64_t parent = 0;
};

std::optional<Label> label_of(const fs::path& path) {
  std::error_code ignored;
  if (!fs::is_regular_file(path, ignored)) return {};
  std::string start;
  try {
    start = read_file(path, 200);
  } catch (const Error&) {
    return {};
  }
  if (!start.starts_with(report::kRecordStart)) return {};
  const auto number_after = [&](const std::string& key) {
    uint64_t number = 0;
    const size_t at = start.find(key);
    if (at != std::string::npos) {
      std::from_chars(start.data() + at + key.size(), start.data() + start.size(), number);
    }
    return number;
  };
  return Label{path, number_after("\"pid\":"), number_after("\"started\":"),
               number_after("\"parent\":")};
}

bool is_current(const fs::path& path) {
  return path.extension() != ".tmp" && path.extension() != report::kPreviousSuffix &&
         path.stem().extension() != report::kPreviousSuffix;
}

// Oldest first, so that a parent comes before its workers.
std::vector<Label> current_records_in(const fs::path& folder) {
  std::vector<Label> labels;
  std::error_code ignored;
  for (const auto& entry : fs::directory_iterator(folder.empty() ? "." : folder, ignored)) {
    if (!is_current(entry.path())) continue;
    if (const auto label = label_of(folder / entry.path().filename())) labels.push_back(*label);
  }
  std::ranges::sort(labels, {}, [](const Label& one) { return std::pair(one.started, one.pid); });
  return labels;
}

fs::path identity_of(const fs::path& path) {
  std::error_code error;
  const fs::path real = fs::canonical(path, error);
  return error ? path : real;
}

// Records of the first release do not name the parent, but a worker's is called FILE.PID.
bool is_child(const Label& child, const Label& parent) {
  const bool named_after =
      child.path.native() == parent.path.native() + "." + std::to_string(child.pid);
  return child.started >= parent.started && (child.parent == parent.pid || named_after);
}

}  // namespace

std::vector<std::string> record_files(const std::vector<std::string>& paths) {
  std::vector<std::string> files;
  std::set<fs::path> seen;
  const auto add = [&](const fs::path& file) {
    if (seen.insert(identity_of(file)).second) files.push_back(file);
  };
  for (const std::string& path : paths) {
    std::error_code ignored;
    if (!fs::is_directory(path, ignored)) {
      add(path);
      continue;
    }
    const std::vector<Label> labels = current_records_in(path);
    if (labels.empty()) throw Error(path + ": Is a directory, and no record in it can be read");
    for (const Label& label : labels) add(label.path);
  }
  return files;
}

void require_room_for_record(const std::string& path) {
  std::error_code ignored;
  if (fs::is_regular_file(path, ignored) && !fs::is_empty(path, ignored) && !label_of(path)) {
    throw Error("--report would replace " + path + ", which is not an msgc record");
  }
}

std::vector<std::string> notes_on_neighbours(const std::vector<std::string>& files) {
  std::vector<std::string> notes;
  std::set<fs::path> given, folders;
  std::vector<Label> family;
  for (const std::string& file : files) given.insert(identity_of(file));
  for (const std::string& file : files) {
    const std::optional<Label> label = label_of(file);
    if (!label || !is_current(file)) continue;
    family.push_back(*label);
    folders.insert(label->path.parent_path());
    const std::string previous = file + std::string(report::kPreviousSuffix);
    if (label_of(previous) && !given.contains(identity_of(previous))) {
      notes.push_back("the record of the run before is " + printable(previous));
    }
  }
  const size_t given_count = family.size();
  for (const fs::path& folder : folders) {
    for (const Label& label : current_records_in(folder)) {
      const auto is_parent = [&](const Label& member) { return is_child(label, member); };
      if (!given.contains(identity_of(label.path)) && std::ranges::any_of(family, is_parent)) {
        family.push_back(label);
      }
    }
  }
  if (family.size() == given_count) return notes;
  constexpr size_t kMostNamed = 8;
  std::string note = "this leaves out the records of " +
                     counted(family.size() - given_count, "worker process") + ":";
  for (size_t index = given_count; index < std::min(family.size(), given_count + kMostNamed);
       ++index) {
    note += " " + printable(family[index].path.native());
  }
  if (family.size() > given_count + kMostNamed) note += " ...";
  notes.insert(notes.begin(), note + "; name them too, or their folder, to merge them");
  return notes;
}

}  // namespace msgc::cli
