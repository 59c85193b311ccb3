#include "cli/pools.h"

#include "cli/strings.h"

namespace msgc::cli {
namespace {

bool runs_pymalloc(const Record& record) {
  const auto is_python = [](std::string_view path) {
    return file_name(path).starts_with("python") || file_name(path).starts_with("libpython");
  };
  return !record.python_malloc.starts_with("malloc") &&
         (is_python(record.program) ||
          std::ranges::any_of(record.modules, is_python, &ModuleImage::path));
}

// With G_SLICE=always-malloc, and from GLib 2.76 on, a slice comes from g_malloc instead.
bool is_slab(const Stack& stack) {
  for (const SourceFrame& frame : stack) {
    if (frame.function.starts_with("g_malloc")) return false;
    if (frame.function.starts_with("g_slice_alloc")) return true;
  }
  return false;
}

}  // namespace

const char* advice_on_pools(const Findings& findings, bool is_outside) {
  double in_slabs = 0, held_by_mappings = 0;
  for (const StackAccount* account : findings.growing) {
    if (is_slab(findings.stack_of(*account))) in_slabs += account->grown;
    const RecordedHolder* const holder = findings.holder_of(*account);
    if (holder != nullptr && holder->kind == "mapping" && holder->name.empty()) {
      held_by_mappings += account->grown;
    }
  }
  // A pool's objects may hold far more than they take.
  const double reachable = findings.record.growth.reachable;
  if (!is_outside && in_slabs > reachable / 20) {
    return "GLib's slice allocator is growing, and what leaks inside it looks reachable: run with "
           "G_SLICE=always-malloc, so that msgc sees each object";
  }
  if (runs_pymalloc(findings.record) && (is_outside || held_by_mappings > reachable / 2)) {
    return "most of it may be in Python's own pools (pymalloc), or held from there, where leaks "
           "cannot be seen: run with PYTHONMALLOC=malloc, so that msgc sees each object";
  }
  return nullptr;
}

}  // namespace msgc::cli
