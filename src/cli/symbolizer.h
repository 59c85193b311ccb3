// Names for addresses. It reads the modules' files, so the process may be long gone.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "cli/frame.h"
#include "cli/record.h"

namespace msgc::cli {

class Symbolizer {
 public:
  // Separate debug files are looked for in `debug_folders` as well as in the usual places.
  explicit Symbolizer(const std::vector<std::string>& debug_folders);
  ~Symbolizer();

  // At least one frame, innermost first.
  const std::vector<Frame>& frames_at(const Module& module, uint64_t address);

  // Why the module's frames have no names; empty if its file could be read.
  const std::string& problem_with(const Module& module);

 private:
  class ModuleFile;
  ModuleFile& file_of(const Module& module);

  std::vector<std::string> debug_folders_;
  std::map<std::pair<std::string, std::string>, std::unique_ptr<ModuleFile>> files_;
};

}  // namespace msgc::cli
