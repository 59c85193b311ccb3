// Reading and writing whole files. Failures are thrown as Error.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>

namespace msgc::cli {

// At most the first `limit` bytes. Works on pipes too.
std::string read_file(const std::string& path, size_t limit);

// Where `path` leads for a process whose root is `root`: no link or ".." leaves that folder.
std::filesystem::path inside(const std::filesystem::path& root, const std::filesystem::path& path);

// Takes text piece by piece, so that a large report is never in memory as a whole.
class Sink {
 public:
  Sink& operator<<(std::string_view text);
  Sink& operator<<(uint64_t number) { return *this << std::to_string(number); }
  // For destructors: this never writes, and so does not throw for a full disk.
  void add_later(std::string_view text) { buffer_ += text; }
  // Must be called at the end.
  void flush();

 protected:
  ~Sink() = default;

 private:
  virtual void write(std::string_view bytes) = 0;

  std::string buffer_;
};

// A file, or a standard stream, that results go to.
class Output final : public Sink {
 public:
  // Opens `path` now, so that a bad one is known before a long run, but leaves its contents until
  // the first flush. An empty path means `standard_descriptor`, and "-" standard output.
  Output(const std::string& path, int standard_descriptor);
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output();

 private:
  void write(std::string_view bytes) override;

  std::string name_;
  bool owned_;
  int descriptor_;
  bool emptied_ = false;
};

// A folder in which a program's processes can write even after they change user, though nobody
// else can find it. It is removed with its contents.
class DropFolder {
 public:
  DropFolder();
  DropFolder(const DropFolder&) = delete;
  DropFolder& operator=(const DropFolder&) = delete;
  ~DropFolder();

  const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path path_;
};

}  // namespace msgc::cli
