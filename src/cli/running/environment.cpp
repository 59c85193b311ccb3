#include "cli/running/environment.h"

#include <filesystem>

#include "cli/error.h"

namespace msgc::cli {
namespace {

namespace fs = std::filesystem;

fs::path find_library(Face face) {
  const fs::path here = fs::read_symlink("/proc/self/exe").parent_path();
  const fs::path lib = (here / MSGC_LIBDIR_FROM_BINDIR).lexically_normal();
  const bool boehm = face == Face::boehm;
  const fs::path name = boehm ? "libgc.so.1" : MSGC_SONAME;
  const fs::path built = (boehm ? here / "compat" : here) / name;
  const fs::path installed = (boehm ? lib / "msgc/compat" : lib) / name;
  for (const fs::path& library : {built, installed}) {
    if (fs::exists(library)) return library;
  }
  throw Error("cannot find " + installed.string() + " or " + built.string());
}

std::string variable(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

void prepend(const char* name, const std::string& item) {
  const std::string rest = variable(name);
  setenv(name, (rest.empty() ? item : item + ":" + rest).c_str(), 1);
}

}  // namespace

void preload(Face face) {
  const fs::path library = find_library(face);
  if (library.native().find_first_of(":;") != std::string::npos) {
    throw Error("the loader cannot preload from a path with : or ; in it: " + library.string());
  }
  // Spaces separate the entries of LD_PRELOAD, but not those of LD_LIBRARY_PATH.
  const bool has_space = library.native().find(' ') != std::string::npos;
  if (has_space) prepend("LD_LIBRARY_PATH", library.parent_path());
  prepend("LD_PRELOAD", has_space ? library.filename() : library);
}

void set_option(std::string_view key, std::string_view value) {
  std::string options = variable("MSGC_OPTIONS");
  options += (options.empty() ? "" : ",") + std::string(key) + "=";
  for (const char letter : value) {
    if (letter == ',' || letter == '\\') options += '\\';
    options += letter;
  }
  setenv("MSGC_OPTIONS", options.c_str(), 1);
}

}  // namespace msgc::cli
