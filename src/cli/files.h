// Reading and writing whole files. Failures are thrown as Error.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>

namespace msgc::cli {

// At most the first `limit` bytes. Works on pipes too.
std::string read_file(const std::string& path, size_t limit);

// A file, or a standard stream, that results go to.
class Output {
 public:
  // Opens `path` now, so that a bad one is known before a long run, but leaves its contents until
  // write(). An empty path means `standard_descriptor`, and "-" standard output.
  Output(const std::string& path, int standard_descriptor);
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output();

  void write(std::string_view contents) const;

 private:
  std::string name_;
  bool owned_;
  int descriptor_;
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
