#include "sites/roles.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <climits>
#include <optional>

#include "base/text.h"
#include "os/options/options.h"
#include "os/options/pattern.h"
#include "os/syscall.h"

namespace msgc::sites {
namespace {

using namespace std::string_view_literals;

// docs/evidence.md says how each of these hides its pointers.
constexpr std::array kKnownHiders{
    "libfontconfig.so"sv, "libdb-"sv,    "libdb.so"sv,        "libdb_cxx"sv,
    "libflint.so"sv,      "libflint-"sv, "libswipl.so"sv,     "libscotch"sv,
    "libptscotch"sv,      "libgeos"sv,   "libspatialindex"sv, "chezscheme"sv,
};

constexpr std::array kRuntimes{"libc.so"sv, "libstdc++.so"sv, "libc++.so"sv, "libc++abi.so"sv};

constexpr const char* kProgram = "/proc/thread-self/exe";

// The file that holds the program's code, behind any link or script; empty if /proc does not say.
// Threads that ask at once all write the same bytes.
std::string_view program_file() {
  static constinit std::array<char, PATH_MAX> path{};
  static constinit size_t length = 0;
  if (const size_t known = __atomic_load_n(&length, __ATOMIC_ACQUIRE)) return {path.data(), known};
  const long found = os::syscall(SYS_readlinkat, AT_FDCWD, kProgram, path.data(), path.size());
  if (found <= 0) return {};
  __atomic_store_n(&length, found, __ATOMIC_RELEASE);
  return {path.data(), static_cast<size_t>(found)};
}

// A script's interpreter gets the name on the script's first line as its first argument.
std::array<std::string_view, 4> names_of(const os::Module& module) {
  if (!module.is_program()) return {module.name(), module.soname()};
  const char* const invoked_as = program_invocation_name;
  return {module.name(), module.soname(), program_file(), invoked_as != nullptr ? invoked_as : ""};
}

// Nothing lists a file's hard links. So each name that would keep the program is tried as a path,
// or else in the program's own folder.
bool has_hard_link_to_keep() {
  struct stat own {};
  if (os::syscall(SYS_newfstatat, AT_FDCWD, kProgram, &own, 0) != 0 || own.st_nlink < 2)
    return false;
  std::string_view folder = program_file();
  folder.remove_suffix(os::file_name_of(folder).size());
  const auto is_link = [&](std::string_view name) {
    const Text path = Text() << (name.starts_with('/') ? "" : folder) << name;
    struct stat other {};
    return os::syscall(SYS_newfstatat, AT_FDCWD, path.c_str(), &other, 0) == 0 &&
           other.st_dev == own.st_dev && other.st_ino == own.st_ino;
  };
  const os::Options& options = os::options();
  return std::ranges::any_of(options.kept_modules(), is_link) ||
         (options.known_hiders && std::ranges::any_of(kKnownHiders, is_link));
}

bool is_kept_by_hard_link() {
  static constinit std::atomic<std::optional<bool>> known{};
  if (!known.load()) known = has_hard_link_to_keep();
  return *known.load();
}

}  // namespace

Role role_of(const os::Module& module) {
  if (module.is_ours()) return Role::runtime;
  const auto names = names_of(module);
  const auto is_called = [&](std::string_view start) {
    return std::ranges::any_of(
        names, [&](std::string_view name) { return os::file_name_of(name).starts_with(start); });
  };
  const auto is_named_by = [&](std::string_view pattern) {
    return std::ranges::any_of(
        names, [&](std::string_view name) { return os::names_file(pattern, name); });
  };
  const os::Options& options = os::options();
  if (std::ranges::any_of(options.kept_modules(), is_named_by) ||
      (options.known_hiders && std::ranges::any_of(kKnownHiders, is_called)) ||
      (module.is_program() && is_kept_by_hard_link())) {
    return Role::kept;
  }
  if (std::ranges::any_of(kRuntimes, is_called)) return Role::runtime;
  return module.needs(os::Module::ours().soname()) ? Role::linked : Role::ordinary;
}

}  // namespace msgc::sites
