#include "report/output/record_file.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstring>

#include "os/clock.h"
#include "os/file.h"
#include "report/output/format.h"

namespace msgc::report {
namespace {

uint64_t number_after(std::string_view text, std::string_view label) {
  while (!text.empty() && !take_prefix(text, label)) text.remove_prefix(1);
  return take_number(text);
}

// All zero if there is no such file.
struct stat status_at(const char* path) {
  struct stat status {};
  os::syscall(SYS_newfstatat, AT_FDCWD, path, &status, AT_SYMLINK_NOFOLLOW);
  return status;
}

// A rename would replace a device, a pipe or a link, and not write through it.
bool is_replaceable(const char* path) {
  const mode_t mode = status_at(path).st_mode;
  return mode == 0 || S_ISREG(mode);
}

// What the start of an existing record says.
struct Predecessor {
  explicit Predecessor(const char* path) {
    std::array<char, 256> buffer;
    const std::string_view start = is_replaceable(path) ? os::read_start(path, buffer) : "";
    if (!start.starts_with(kRecordStart)) return;
    is_record = true;
    is_childs = start.find(R"("child":true)") != start.npos;
    writer = {number_after(start, R"("pid":)"), number_after(start, R"("started":)")};
    elapsed_us = number_after(start, R"("elapsed_us":)");
    has_signs = number_after(start, R"("signs":)") != 0;
  }

  ProcessIdentity writer;  // all zero if there is no record
  uint64_t elapsed_us = 0;
  bool is_record = false;
  bool is_childs = false;
  bool has_signs = false;
};

bool holds_other_data(const char* path) {
  return status_at(path).st_size != 0 && !Predecessor(path).is_record;
}

// The fields of /proc/PID/stat are counted from the one after the name, which may hold anything.
uint64_t field_of(uint64_t pid, int position) {
  std::array<char, 512> buffer;
  std::string_view fields = os::read_start((Text() << "/proc/" << pid << "/stat").c_str(), buffer);
  fields.remove_prefix(fields.rfind(')') + 1);
  for (int field = 0; field < position; ++field) take_until(fields, ' ');
  return take_number(fields);
}

// The nearest ancestors may have had nothing to write.
bool some_ancestor_has_record(const char* pattern, uint64_t pid) {
  constexpr int kParent = 2, kMostGenerations = 8;
  for (int generation = 0; generation < kMostGenerations; ++generation) {
    pid = field_of(pid, kParent);
    if (pid == 0) break;
    const Predecessor old(os::expand_path(pattern, static_cast<int>(pid)).c_str());
    if (old.writer.pid == pid && old.writer == ProcessIdentity::of(pid)) return true;
  }
  return false;
}

// More than one is kept, as a service that is killed for its size may then fail to start.
void set_aside(const char* path) {
  constexpr std::array kEndings = {".3", ".2", ""};
  for (size_t index = 0; index < kEndings.size(); ++index) {
    os::Path from, to;
    from << path;
    if (index + 1 < kEndings.size()) from << kPreviousSuffix << kEndings[index + 1];
    to << path << kPreviousSuffix << kEndings[index];
    if (to.full() || !is_replaceable(to.c_str()) || holds_other_data(to.c_str())) continue;
    if (Predecessor(from.c_str()).is_record) os::syscall(SYS_rename, from.c_str(), to.c_str());
  }
}

bool write_over(int descriptor, FunctionRef<bool(int)> write) {
  return os::syscall(SYS_lseek, descriptor, 0, SEEK_SET) == 0 && write(descriptor) &&
         os::syscall(SYS_ftruncate, descriptor, os::syscall(SYS_lseek, descriptor, 0, SEEK_CUR)) ==
             0;
}

}  // namespace

ProcessIdentity ProcessIdentity::of(uint64_t pid) {
  constexpr int kStartTime = 20;
  return {pid, field_of(pid, kStartTime)};
}

void RecordFile::name(const char* pattern) {
  pattern_ = pattern;
  path_[0] = '\0';
  forked_from_ = owner_.pid;
  was_written_ = false;
  kept_.drop();
}

void RecordFile::choose_path() {
  owner_ = ProcessIdentity::of(os::process_id());
  os::Path path = os::expand_path(pattern_);
  const Predecessor old(path.c_str());
  is_childs_ = std::string_view(pattern_).find("%p") != std::string_view::npos &&
               some_ancestor_has_record(pattern_, owner_.pid);
  constexpr uint64_t kLaunchersLifeUs = 1'000'000;
  if (old.writer.pid != owner_.pid && old.writer.started != 0 &&
      old.writer == ProcessIdentity::of(old.writer.pid)) {
    // Children inherit the option, and must not overwrite their parent's record.
    path << "." << owner_.pid;
    is_childs_ = true;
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

bool RecordFile::is_childs() {
  if (path_[0] == '\0') choose_path();
  return is_childs_;
}

bool RecordFile::remove() const {
  // The file may be from before an exec, or be that of an earlier process with this id.
  if (Predecessor(path()).writer != owner_) return !was_written_;
  return os::syscall(SYS_unlink, path()) == 0;
}

void RecordFile::remove_oldest_siblings() const {
  const std::string_view own = path();
  const size_t name = own.rfind('/') + 1;
  const Text id = Text() << owner_.pid;
  const size_t number = own.rfind(id.view());
  if (number == own.npos || number < name) return;
  const std::string_view front(own.data(), number);
  const std::string_view back = own.data() + number + id.view().size();
  const auto path_of = [&](int pid) { return os::Path(os::Path() << front << pid << back); };

  constexpr size_t kMostKept = 64;
  std::array<std::pair<uint64_t, int>, kMostKept + 1>
      latest{};  // when each was written, and by whom
  const auto consider = [&](int pid) {
    const Predecessor old(path_of(pid).c_str());
    if (!old.is_childs || old.writer == ProcessIdentity::of(old.writer.pid)) return;
    const timespec written = status_at(path_of(pid).c_str()).st_mtim;
    latest.front() = {written.tv_sec * os::kSecond + written.tv_nsec, pid};
    std::iter_swap(latest.begin(), std::ranges::min_element(latest));
    if (latest.front().second != 0) os::syscall(SYS_unlink, path_of(latest.front().second).c_str());
  };
  const os::File folder((os::Path() << std::string_view(own.data(), name) << ".").c_str());
  folder.for_each_numbered_entry(consider, {own.data() + name, number - name}, back);
}

const char* RecordFile::try_replace(FunctionRef<bool(int)> write) const {
  const char* const path = path_.data();
  if (std::string_view(path) == "stderr" || !is_replaceable(path)) return "not a plain file";
  if (!was_written_ && holds_other_data(path)) return "it is not an msgc record";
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
  os::with_descriptors_at_length([&] {
    problem = try_replace(write);
    if (problem == nullptr && !std::exchange(was_written_, true) && is_childs_)
      remove_oldest_siblings();
  });
  return problem != nullptr && is_current && write_over(kept, write) ? nullptr : problem;
}

void RecordFile::keep_open(collector::Collector& collector) {
  if (const int kept = kept_.get(); kept >= 0 && status_of(kept).st_nlink != 0) return;
  if (!is_replaceable(path()) || holds_other_data(path())) return;
  collector.while_program_waits([&] {
    const os::File file(path(), O_WRONLY | O_NOFOLLOW);
    if (file.ok()) kept_.keep(file.descriptor());
  });
}

}  // namespace msgc::report
