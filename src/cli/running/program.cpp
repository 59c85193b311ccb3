#include "cli/running/program.h"

#include <elf.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <sstream>

#include "arch/linkage.h"
#include "cli/error.h"

namespace msgc::cli {
namespace {

constexpr int kMaxInterpreters = 4;  // the kernel's limit

std::string search_path(const std::string& name) {
  if (name.find('/') != std::string::npos) return name;
  const char* variable = std::getenv("PATH");
  std::istringstream folders(std::string(variable != nullptr ? variable : "/bin:/usr/bin") + ":");
  std::string not_executable;
  for (std::string folder; std::getline(folders, folder, ':');) {
    std::string path = (folder.empty() ? "." : folder) + "/" + name;
    std::error_code ignored;
    if (!std::filesystem::is_regular_file(path, ignored)) continue;
    if (access(path.c_str(), X_OK) == 0) return path;
    if (not_executable.empty()) not_executable = path;
  }
  if (!not_executable.empty()) return not_executable;
  throw Error("cannot run " + name + ": not found in PATH", kNotFound);
}

template <typename T>
bool read_at(std::ifstream& file, uint64_t offset, T& value) {
  file.clear();
  file.seekg(static_cast<std::streamoff>(offset));
  return static_cast<bool>(file.read(reinterpret_cast<char*>(&value), sizeof value));
}

// Empty if there is none.
std::string loader_of(std::ifstream& file, const Elf64_Ehdr& header) {
  std::string loader;
  Elf64_Phdr segment;
  for (size_t index = 0;
       index < header.e_phnum && read_at(file, header.e_phoff + index * sizeof segment, segment);
       ++index) {
    if (segment.p_type != PT_INTERP) continue;
    std::getline(file.seekg(static_cast<std::streamoff>(segment.p_offset)), loader, '\0');
  }
  return loader;
}

// These return what keeps the library out of a program, or null.

const char* obstacle_in_elf(std::ifstream& file, const std::string& path) {
  Elf64_Ehdr header{};
  read_at(file, 0, header);
  if (std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0) return nullptr;
  if (header.e_ident[EI_CLASS] == ELFCLASS32)
    return "is a 32-bit program, and msgc is for " MSGC_CPU_NAME;
  if (header.e_machine != arch::kElfMachine)
    return "is for another processor, and msgc is for " MSGC_CPU_NAME;
  if (header.e_type != ET_EXEC && header.e_type != ET_DYN) return "is not a linked program";
  const std::string loader = loader_of(file, header);
  if (loader.find("ld-musl") != std::string::npos) return "uses musl, and msgc needs glibc";
  if (loader.empty() && std::filesystem::path(path).filename() != arch::kLoaderSoname) {
    return "is statically linked, so no library can be preloaded into it; link it dynamically";
  }
  return nullptr;
}

const char* obstacle_in_privileges(const std::string& path, mode_t mode) {
  if ((mode & S_ISUID) != 0) return "is setuid, and the loader does not preload into such programs";
  if ((mode & S_ISGID) != 0 && (mode & S_IXGRP) != 0) {
    return "is setgid, and the loader does not preload into such programs";
  }
  if (getuid() != 0 && getxattr(path.c_str(), "security.capability", nullptr, 0) > 0) {
    return "has file capabilities, and the loader does not preload into such programs";
  }
  return nullptr;
}

// Empty if the file is not a script.
std::string interpreter_of(std::ifstream& file) {
  std::string line(256, '\0');
  file.read(line.data(), static_cast<std::streamsize>(line.size() - 1));
  if (!line.starts_with("#!")) return {};
  const char* name = &line[line.find_first_not_of(" \t", 2)];
  return {name, std::strcspn(name, " \t\n")};
}

// `subject` is how messages refer to `path`.
void check(const std::string& path, const std::string& subject, int depth) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0 || access(path.c_str(), X_OK) != 0) {
    const int exit_status = errno == ENOENT ? kNotFound : kCannotRun;
    throw Error::from_errno("cannot run " + subject, exit_status);
  }
  if (!S_ISREG(status.st_mode)) throw Error("cannot run " + subject + ": not a file", kCannotRun);
  std::ifstream file(path, std::ios::binary);
  if (const std::string interpreter = interpreter_of(file); !interpreter.empty()) {
    if (depth == kMaxInterpreters) return;
    return check(interpreter, interpreter + " (the interpreter of " + path + ")", depth + 1);
  }
  const char* obstacle = obstacle_in_elf(file, path);
  if (obstacle == nullptr) obstacle = obstacle_in_privileges(path, status.st_mode);
  if (obstacle != nullptr) throw Error(subject + " " + obstacle, kCannotRun);
}

}  // namespace

Program::Program(std::vector<std::string> command)
    : command_(std::move(command)), path_(search_path(name())) {
  check(path_, path_, 0);
}

void Program::execute() const {
  std::vector<char*> arguments;
  for (const std::string& word : command_) arguments.push_back(const_cast<char*>(word.c_str()));
  arguments.push_back(nullptr);
  execvp(path_.c_str(), arguments.data());
  throw Error::from_errno("cannot run " + path_, kCannotRun);
}

}  // namespace msgc::cli
