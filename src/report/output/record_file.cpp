#include "report/output/record_file.h"

#include <sys/stat.h>
#include <unistd.h>

#include <cstdio>
#include <cstring>

#include "os/file.h"
#include "report/output/format.h"

namespace msgc::report {
namespace {

uint64_t number_after(std::string_view text, std::string_view label) {
  while (!text.empty() && !take_prefix(text, label)) text.remove_prefix(1);
  return take_number(text);
}

// A rename would replace a device, a pipe or a link, and not write through it.
bool is_replaceable(const char* path) {
  struct stat status {};
  return os::failed(os::syscall(SYS_newfstatat, AT_FDCWD, path, &status, AT_SYMLINK_NOFOLLOW)) ||
         S_ISREG(status.st_mode);
}

// What the start of an existing record says.
struct Predecessor {
  explicit Predecessor(const char* path) {
    std::array<char, 256> buffer;
    const std::string_view start = is_replaceable(path) ? os::read_start(path, buffer) : "";
    if (!start.starts_with(kRecordStart)) return;
    writer = {number_after(start, R"("pid":)"), number_after(start, R"("started":)")};
    elapsed_us = number_after(start, R"("elapsed_us":)");
    has_signs = number_after(start, R"("signs":)") != 0;
  }

  ProcessIdentity writer;  // all zero if there is no record
  uint64_t elapsed_us = 0;
  bool has_signs = false;
};

// More than one is kept, as a service that is killed for its size may then fail to start.
void set_aside(const char* path) {
  constexpr std::array kEndings = {".3", ".2", ""};
  for (size_t index = 0; index < kEndings.size(); ++index) {
    os::Path from, to;
    from << path;
    if (index + 1 < kEndings.size()) from << kPreviousSuffix << kEndings[index + 1];
    to << path << kPreviousSuffix << kEndings[index];
    if (!to.full() && is_replaceable(to.c_str())) os::syscall(SYS_rename, from.c_str(), to.c_str());
  }
}

bool write_over(int descriptor, FunctionRef<bool(int)> write) {
  return os::syscall(SYS_lseek, descriptor, 0, SEEK_SET) == 0 && write(descriptor) &&
         os::syscall(SYS_ftruncate, descriptor, os::syscall(SYS_lseek, descriptor, 0, SEEK_CUR)) ==
             0;
}

}  // namespace

ProcessIdentity ProcessIdentity::of(uint64_t pid) {
  std::array<char, 512> buffer;
  std::string_view fields = os::read_start((Text() << "/proc/" << pid << "/stat").c_str(), buffer);
  // The start time is the twentieth field after the name, which may hold anything.
  fields.remove_prefix(fields.rfind(')') + 1);
  for (int field = 0; field < 20; ++field) take_until(fields, ' ');
  return {pid, take_number(fields)};
}

void RecordFile::name(const char* pattern) {
  pattern_ = pattern;
  path_[0] = '\0';
  forked_from_ = owner_.pid;
  kept_.drop();
}

void RecordFile::choose_path() {
  owner_ = ProcessIdentity::of(os::process_id());
  os::Path path = os::expand_path(pattern_);
  const Predecessor old(path.c_str());
  constexpr uint64_t kLaunchersLifeUs = 1'000'000;
  if (old.writer.pid != owner_.pid && old.writer.started != 0 &&
      old.writer == ProcessIdentity::of(old.writer.pid)) {
    // Children inherit the option, and must not overwrite their parent's record.
    path << "." << owner_.pid;
  } else if (old.writer == owner_) {
    // This process has called exec, and what it did before matters only to `msgc check`.
    if (old.has_signs) set_aside(path.c_str());
  } else if (old.writer.pid != 0) {
    // A daemon takes the place of the process that only launched it.
    if (old.writer.pid != forked_from_ || old.elapsed_us > kLaunchersLifeUs)
      set_aside(path.c_str());
  }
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

const char* RecordFile::replace(FunctionRef<bool(int)> write) {
  if (path_[0] == '\0') choose_path();
  struct stat at_path {};
  const int kept = kept_.get();
  const bool is_current = kept >= 0 && status_of(kept).st_nlink != 0;
  // After chroot, the path may lead to some other file.
  if (is_current) os::syscall(SYS_newfstatat, AT_FDCWD, path(), &at_path, 0);
  if (is_current && !kept_.is_for(at_path) && write_over(kept, write)) return nullptr;
  const char* problem = strerrordesc_np(EAGAIN);
  os::with_descriptors_at_length([&] { problem = try_replace(write); });
  return problem != nullptr && is_current && write_over(kept, write) ? nullptr : problem;
}

void RecordFile::keep_open(collector::Collector& collector) {
  if (const int kept = kept_.get(); kept >= 0 && status_of(kept).st_nlink != 0) return;
  if (!is_replaceable(path())) return;
  collector.while_program_waits([&] {
    const os::File file(path(), O_WRONLY | O_NOFOLLOW);
    if (file.ok()) kept_.keep(file.descriptor());
  });
}

}  // namespace msgc::report
