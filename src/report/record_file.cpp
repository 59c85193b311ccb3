#include "report/record_file.h"

#include <sys/stat.h>

#include <cstdio>
#include <cstring>

#include "os/diagnostics.h"
#include "os/file.h"

namespace msgc::report {
namespace {

std::string_view read_start(const char* path, std::span<char> buffer) {
  const os::File file(path, O_RDONLY | O_NONBLOCK | O_NOCTTY);
  const long got = os::syscall(SYS_read, file.descriptor(), buffer.data(), buffer.size());
  return {buffer.data(), static_cast<size_t>(got > 0 ? got : 0)};
}

uint64_t number_after(std::string_view text, std::string_view label) {
  while (!text.empty() && !os::take_prefix(text, label)) text.remove_prefix(1);
  return os::take_number(text);
}

// A rename would replace a device, a pipe or a link, and not write through it.
bool is_replaceable(const char* path) {
  struct stat status {};
  return os::failed(os::syscall(SYS_newfstatat, AT_FDCWD, path, &status, AT_SYMLINK_NOFOLLOW)) ||
         S_ISREG(status.st_mode);
}

bool is_kept_by_another(const char* path, const ProcessIdentity& self) {
  if (!is_replaceable(path)) return false;
  std::array<char, 128> buffer;
  const std::string_view start = read_start(path, buffer);
  const ProcessIdentity writer = {number_after(start, R"("pid":)"),
                                  number_after(start, R"("started":)")};
  return writer.pid != self.pid && writer.started != 0 && writer == ProcessIdentity::of(writer.pid);
}

}  // namespace

ProcessIdentity ProcessIdentity::of(uint64_t pid) {
  std::array<char, 512> buffer;
  std::string_view fields = read_start((os::Text() << "/proc/" << pid << "/stat").c_str(), buffer);
  // The start time is the twentieth field after the name, which may hold anything.
  fields.remove_prefix(fields.rfind(')') + 1);
  for (int field = 0; field < 20; ++field) os::take_until(fields, ' ');
  return {pid, os::take_number(fields)};
}

void RecordFile::name(const char* pattern) {
  pattern_ = pattern;
  path_[0] = '\0';
}

void RecordFile::choose_path() {
  owner_ = ProcessIdentity::of(os::process_id());
  os::Path path = os::expand_path(pattern_);
  // Children inherit the option, and must not overwrite their parent's record.
  if (is_kept_by_another(path.c_str(), owner_)) path << "." << owner_.pid;
  std::memcpy(path_.data(), path.c_str(), path.view().size() + 1);
}

const char* RecordFile::try_replace(FunctionRef<bool(int)> write) const {
  const char* const path = path_.data();
  if (std::string_view(path) == "stderr" || !is_replaceable(path)) return "not a plain file";
  os::Path draft;
  draft << path << "." << owner_.pid << ".tmp";
  if (draft.full()) return strerrordesc_np(ENAMETOOLONG);
  os::syscall(SYS_unlink, draft.c_str());  // a killed process with this id may have left one
  const os::File file(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL);
  const char* problem = nullptr;
  if (!file.ok()) {
    problem = strerrordesc_np(file.error());
  } else if (!write(file.descriptor())) {
    problem = "no room";
  } else if (os::failed(os::syscall(SYS_renameat2, AT_FDCWD, draft.c_str(), AT_FDCWD, path,
                                    RENAME_EXCHANGE))) {
    // The exchange is tried first because ext4 starts writing to the disk on a rename over a file.
    const long result = os::syscall(SYS_rename, draft.c_str(), path);
    if (result == 0) return nullptr;
    problem = strerrordesc_np(static_cast<int>(-result));
  }
  os::syscall(SYS_unlink, draft.c_str());
  return problem;
}

void RecordFile::replace(FunctionRef<bool(int)> write) {
  if (path_[0] == '\0') choose_path();
  const char* const problem = try_replace(write);
  if (problem == nullptr || std::exchange(warned_, true)) return;
  os::warn((os::Text() << "MSGC_OPTIONS: cannot write the report file (" << problem
                       << "): " << path_.data())
               .view());
}

}  // namespace msgc::report
