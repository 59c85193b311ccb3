#include "report/process/launches.h"

#include <fcntl.h>
#include <unistd.h>

#include "os/options/options.h"
#include "os/syscall.h"
#include "report/support/store.h"

namespace msgc::report {
namespace {

constexpr int kTakenBack = -1;
constexpr uint32_t kMostListed = 1 << 16;  // which bounds the size of the record

struct Entry {
  int process;
  BoundedText<100> path;
};

// The child of a vfork shares this with its parent, which is the one that writes it out.
constinit StableList<Entry> entries;
constinit uint32_t first_own = 0;

bool is_wanted() { return os::options().report_all && os::options().report != nullptr; }

}  // namespace

void note_launch(int process, const char* path) {
  if (!is_wanted() || os::stop_deferral.depth != 0) return;
  Entry entry{process, {}};
  entry.path << (path != nullptr && path[0] != '\0' ? path : "a program");
  const StoreGuard guard;
  if (entries.size() - first_own < kMostListed) entries.push(entry);
}

void for_each_launch(FunctionRef<void(int, std::string_view)> visit) {
  for (uint32_t index = first_own; index < entries.size(); ++index) {
    const int process = load_relaxed(entries[index].process);
    if (process != kTakenBack) visit(process, entries[index].path.view());
  }
}

void forget_launches() { first_own = entries.size(); }

Launch::Launch(const char* path, void (*write_record)()) {
  // A search along PATH tries many names that are not there.
  const bool is_absolute = path != nullptr && path[0] == '/';
  if (!is_wanted() || (is_absolute && os::syscall(SYS_faccessat, AT_FDCWD, path, F_OK) == -ENOENT))
    return;
  process_ = os::process_id();
  note_launch(process_, path);
  write_record();
}

Launch::~Launch() {
  for (uint32_t index = entries.size(); process_ != 0 && index-- > first_own;) {
    if (entries[index].process != process_) continue;
    store_relaxed(entries[index].process, kTakenBack);
    break;
  }
}

}  // namespace msgc::report
