#include "cli/running/processes.h"

#include <filesystem>
#include <fstream>
#include <sstream>

namespace msgc::cli {
namespace {

namespace fs = std::filesystem;

struct Listed {
  int pid = 0;
  int parent = 0;
  uint64_t started = 0;
};

// Empty if the process has gone.
std::string read_about(int pid, const std::string& file) {
  std::ostringstream text;
  text << std::ifstream("/proc/" + std::to_string(pid) + "/" + file).rdbuf();
  return text.str();
}

std::vector<Listed> list_processes() {
  std::vector<Listed> all;
  std::error_code ignored;
  for (fs::directory_iterator entry("/proc", ignored), end; entry != end;
       entry.increment(ignored)) {
    Listed process;
    if (!(std::istringstream(entry->path().filename()) >> process.pid)) continue;
    // The name may hold anything. The start time is the twentieth field after it.
    const std::string stat = read_about(process.pid, "stat");
    std::istringstream fields(stat.substr(stat.rfind(')') + 1));
    std::string skipped;
    fields >> skipped >> process.parent;
    for (int field = 3; field < 20; ++field) fields >> skipped;
    if (fields >> process.started) all.push_back(process);
  }
  return all;
}

// The last of a process's ids is that of its own namespace.
uint64_t own_id_of(int pid) {
  const std::string status = read_about(pid, "status");
  const std::string_view label = "\nNSpid:";
  const size_t line = status.find(label);
  uint64_t own = pid;
  std::istringstream ids(line == status.npos ? "" : status.substr(line + label.size()));
  for (uint64_t id = 0; ids >> id;) own = id;
  return own;
}

void add_children(int pid, const std::vector<Listed>& all, std::vector<int>& family) {
  for (const Listed& process : all) {
    if (process.parent == pid) family.push_back(process.pid);
  }
}

}  // namespace

std::vector<int> children_of(int pid) {
  std::vector<int> children;
  add_children(pid, list_processes(), children);
  return children;
}

std::vector<int> descendants_of(int pid) {
  const std::vector<Listed> all = list_processes();
  std::vector<int> family;
  add_children(pid, all, family);
  // The list is not taken at one moment, so an id that is used again could make a circle.
  for (size_t next = 0; next < std::min(family.size(), all.size()); ++next) {
    add_children(family[next], all, family);
  }
  return family;
}

std::string root_of(int pid) {
  const fs::path process = "/proc/" + std::to_string(pid);
  std::error_code error;
  if (!fs::is_directory(process / "root", error)) return {};
  const bool is_ours = fs::equivalent(process / "root", "/", error) &&
                       fs::equivalent(process / "ns/mnt", "/proc/self/ns/mnt", error);
  return is_ours ? "" : process / "root";
}

std::string root_of(const Process& writer) {
  if (writer.seen_to_its_end() || writer.started == 0) return {};
  for (const Listed& process : list_processes()) {
    if (process.started == writer.started && own_id_of(process.pid) == writer.pid) {
      return root_of(process.pid);
    }
  }
  return {};
}

}  // namespace msgc::cli
