// Names for addresses. It reads the modules' files, so the process may be long gone.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "cli/names/frame.h"
#include "cli/records/record.h"

namespace msgc::cli {

class Symbolizer {
 public:
  // Separate debug files are looked for in `debug_folders` as well as in the usual places.
  // Unless `sysroot` is empty, it is the folder that the process saw as its root.
  explicit Symbolizer(const std::vector<std::string>& debug_folders,
                      const std::string& sysroot = {});
  ~Symbolizer();

  // At least one frame, innermost first. The result lasts until the next call.
  const Stack& frames_at(const ModuleImage& module, uint64_t address);
  Stack stack_of(const std::vector<Call>& calls, const Record& record);

  // The function of the allocator that the account calls; malloc if that cannot be told.
  SourceFrame allocator_of(const StackAccount& account, const Record& record);

  // The variable that covers `address`; empty if the module's symbols do not tell.
  std::string variable_at(const ModuleImage& module, uint64_t address, bool per_thread);

  // Why the module's frames have no names; empty if its file could be read.
  const std::string& problem_with(const ModuleImage& module);

 private:
  class ModuleFile;
  ModuleFile& file_of(const ModuleImage& module);

  std::string sysroot_;
  std::vector<std::string> debug_folders_;
  std::map<ModuleImage, std::unique_ptr<ModuleFile>> files_;
};

}  // namespace msgc::cli
