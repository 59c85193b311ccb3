#include "cli/files.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <deque>
#include <memory>
#include <utility>

#include "cli/error.h"

namespace msgc::cli {
namespace {

std::filesystem::path make_folder(const std::filesystem::path& parent, mode_t mode) {
  std::string name = parent / "msgc-XXXXXX";
  if (mkdtemp(name.data()) == nullptr || chmod(name.c_str(), mode) != 0) {
    throw Error::from_errno("cannot make a temporary folder in " + parent.string());
  }
  return name;
}

// Whether a process can still get to `folder` after it has changed user.
bool is_open_to_all(std::filesystem::path folder) {
  for (struct stat status{}; folder.has_relative_path(); folder = folder.parent_path()) {
    if (stat(folder.c_str(), &status) != 0 || (status.st_mode & S_IXOTH) == 0) return false;
  }
  return true;
}

std::filesystem::path temporary_root() {
  const char* chosen = std::getenv("TMPDIR");
  // The path has to pass through MSGC_OPTIONS and the expansion of %p.
  if (chosen == nullptr || chosen[0] != '/' || std::strpbrk(chosen, ",%=") != nullptr)
    return "/tmp";
  return geteuid() != 0 || is_open_to_all(chosen) || access("/tmp", W_OK) != 0 ? chosen : "/tmp";
}

}  // namespace

std::string read_file(const std::string& path, size_t limit) {
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::fopen(path.c_str(), "rbe"), std::fclose);
  if (!file) throw Error::from_errno(path);
  std::string contents;
  std::array<char, 65536> buffer;
  while (const size_t got = std::fread(
             buffer.data(), 1, std::min(buffer.size(), limit - contents.size()), file.get())) {
    contents.append(buffer.data(), got);
  }
  if (std::ferror(file.get()) != 0) throw Error::from_errno(path);
  return contents;
}

std::filesystem::path inside(const std::filesystem::path& root, const std::filesystem::path& path) {
  constexpr int kMostLinks = 40;
  std::filesystem::path done;
  std::deque<std::filesystem::path> rest(path.begin(), path.end());
  for (int links = 0; !rest.empty();) {
    const std::filesystem::path part = rest.front();
    rest.pop_front();
    std::error_code is_no_link;
    if (part.is_absolute() || part == "..") {
      done = part == ".." ? done.parent_path() : "";
    } else if (const auto target = read_symlink(root / done / part, is_no_link); !is_no_link) {
      if (++links > kMostLinks) return {};
      rest.insert(rest.begin(), target.begin(), target.end());
    } else if (part != "." && !part.empty()) {
      done /= part;
    }
  }
  return root / done;
}

Sink& Sink::operator<<(std::string_view text) {
  constexpr size_t kBufferSize = 1 << 16;
  buffer_ += text;
  if (buffer_.size() >= kBufferSize) flush();
  return *this;
}

void Sink::flush() {
  write(buffer_);
  buffer_.clear();
}

Output::Output(const std::string& path, int standard_descriptor)
    : name_(path.empty() ? "the output" : path),
      owned_(!path.empty() && path != "-"),
      descriptor_(path.empty() ? standard_descriptor : STDOUT_FILENO) {
  if (owned_) descriptor_ = open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
  if (descriptor_ < 0) throw Error::from_errno("cannot write " + name_);
}

Output::~Output() {
  if (owned_) close(descriptor_);
}

void Output::write(std::string_view bytes) {
  // Pipes and terminals cannot be truncated, and need not be.
  if (owned_ && !std::exchange(emptied_, true) && ftruncate(descriptor_, 0) != 0 &&
      errno != EINVAL) {
    throw Error::from_errno("cannot write " + name_);
  }
  while (!bytes.empty()) {
    const ssize_t written = ::write(descriptor_, bytes.data(), bytes.size());
    if (written >= 0) {
      bytes.remove_prefix(written);
    } else if (errno == EAGAIN) {
      usleep(1000);  // the program may have left a stream that we share non-blocking
    } else if (errno != EINTR) {
      throw Error::from_errno("cannot write " + name_);
    }
  }
}

DropFolder::DropFolder() : path_(make_folder(make_folder(temporary_root(), 0711), 0733)) {}

DropFolder::~DropFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_.parent_path(), ignored);
}

}  // namespace msgc::cli
