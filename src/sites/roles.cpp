#include "sites/roles.h"

#include <algorithm>
#include <array>

#include "os/options/options.h"
#include "os/options/pattern.h"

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

}  // namespace

Role role_of(const os::Module& module) {
  if (module.is_ours()) return Role::runtime;
  const std::string_view path = module.name();
  const std::string_view file = os::file_name_of(path);
  const auto is_called = [&](std::string_view start) {
    return file.starts_with(start) || module.soname().starts_with(start);
  };
  const auto is_named_by = [&](std::string_view pattern) {
    return os::names_file(pattern, path) || os::names_file(pattern, module.soname());
  };
  const os::Options& options = os::options();
  if (std::ranges::any_of(options.kept_modules(), is_named_by) ||
      (options.known_hiders && std::ranges::any_of(kKnownHiders, is_called))) {
    return Role::kept;
  }
  if (std::ranges::any_of(kRuntimes, is_called)) return Role::runtime;
  return module.needs(os::Module::ours().soname()) ? Role::linked : Role::ordinary;
}

}  // namespace msgc::sites
