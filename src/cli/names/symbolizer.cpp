#include "cli/names/symbolizer.h"

#include <elfutils/libdwfl.h>

#include <filesystem>
#include <functional>
#include <optional>
#include <unordered_map>

#include "cli/files.h"
#include "cli/names/debug_info.h"
#include "cli/names/demangle.h"
#include "cli/names/imports.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

std::string build_id_of(Dwfl_Module* module) {
  const unsigned char* bytes = nullptr;
  GElf_Addr address = 0;
  const int size = dwfl_module_build_id(module, &bytes, &address);
  std::string digits;
  for (int index = 0; index < size; ++index) digits += hex(0x100 | bytes[index]).substr(3);
  return digits;
}

}  // namespace

class Symbolizer::ModuleFile {
 public:
  ModuleFile(const ModuleImage& module, const std::vector<std::string>& debug_folders,
             const std::string& sysroot)
      : name_(printable(module.path)) {
    if (module.path.empty()) return;
    for (const std::string& folder : debug_folders) search_path_ += ":" + folder;
    search_path_pointer_ = search_path_.data();

    const std::string path = sysroot.empty() ? module.path : inside(sysroot, module.path).native();
    real_name_ = printable(inside("/", module.path).native());
    bool found = open(path, module.build_id);
    // A process that changes its root has loaded its modules from outside.
    if (!found && !sysroot.empty() && !module.build_id.empty())
      found = open(module.path, module.build_id);
    // A debug file is enough, and may outlast the module that it describes.
    for (const std::string& folder : debug_folders) {
      const std::string& id = module.build_id;
      if (found || id.size() <= 2) break;
      found = open(folder + "/.build-id/" + id.substr(0, 2) + "/" + id.substr(2) + ".debug", id);
    }
    if (!found) {
      std::error_code ignored;
      const bool exists = std::filesystem::exists(path, ignored);
      problem_ = name_ + (exists ? " has changed or cannot be read" : " is missing") +
                 ", so its frames have no names" +
                 (sysroot.empty() ? "; if it ran in a container, see --sysroot" : "");
    } else if (Dwarf* dwarf = dwfl_module_getdwarf(module_, &dwarf_bias_)) {
      debug_info_.emplace(dwarf);
    }
  }

  const Stack& frames_at(uint64_t address) {
    // Where nothing was looked up there is nothing worth remembering, and a record may have
    // millions of addresses.
    constexpr size_t kMostKnown = 1 << 16;
    if (const auto known = known_.find(address); known != known_.end()) return known->second;
    if (module_ == nullptr || known_.size() == kMostKnown) known_.clear();
    Stack& frames = known_[address];
    const auto [symbol, start] = symbol_at(address);
    if (debug_info_) {
      frames = debug_info_->frames_at(address - dwarf_bias_, symbol, names_);
    } else {
      set_name(frames.emplace_back(), symbol, names_);
    }
    for (SourceFrame& frame : frames) {
      frame.module = name_;
      frame.real_module = real_name_;
      frame.address = address;
    }
    if (symbol != nullptr) frames.back().aliases = symbols_at(start);
    return frames;
  }

  SourceFrame callee_at(uint64_t address) {
    GElf_Addr bias = 0;
    if (!imports_ && module_ != nullptr) imports_.emplace(dwfl_module_getelf(module_, &bias));
    const std::string symbol(imports_ ? imports_->called_before(address + 1) : "");
    SourceFrame frame;
    set_name(frame, symbol.empty() ? "malloc" : symbol.c_str(), names_);
    return frame;
  }

  std::string variable_at(uint64_t address, bool per_thread) const {
    const char* found = nullptr;
    for_each_symbol([&](const char* name, const GElf_Sym& symbol, GElf_Addr start) {
      if (found == nullptr && GELF_ST_TYPE(symbol.st_info) == (per_thread ? STT_TLS : STT_OBJECT) &&
          address - (per_thread ? symbol.st_value : start) < symbol.st_size) {
        found = name;
      }
    });
    return demangle(found);
  }

  const std::string& problem() const { return problem_; }

 private:
  bool open(const std::string& path, const std::string& build_id) {
    std::error_code ignored;
    if (!std::filesystem::is_regular_file(path, ignored)) return false;
    session_.reset(dwfl_begin(&callbacks_));
    module_ = dwfl_report_elf(session_.get(), path.c_str(), path.c_str(), -1, 0, true);
    dwfl_report_end(session_.get(), nullptr, nullptr);
    if (module_ != nullptr && build_id_of(module_) != build_id) module_ = nullptr;
    return module_ != nullptr;
  }

  // In a stripped file the nearest symbol is often some other function's.
  std::pair<const char*, uint64_t> symbol_at(uint64_t address) const {
    if (module_ == nullptr) return {};
    GElf_Off offset = 0;
    GElf_Sym symbol{};
    const char* name =
        dwfl_module_addrinfo(module_, address, &offset, &symbol, nullptr, nullptr, nullptr);
    return {offset < symbol.st_size ? name : nullptr, address - offset};
  }

  const std::vector<const char*>& symbols_at(uint64_t start) {
    if (functions_.empty()) {
      for_each_symbol([&](const char* name, const GElf_Sym& symbol, GElf_Addr address) {
        if (GELF_ST_TYPE(symbol.st_info) == STT_FUNC) functions_[address].push_back(name);
      });
    }
    return functions_[start];
  }

  void for_each_symbol(
      const std::function<void(const char*, const GElf_Sym&, GElf_Addr)>& visit) const {
    const int count = module_ != nullptr ? dwfl_module_getsymtab(module_) : 0;
    for (int index = 0; index < count; ++index) {
      GElf_Sym symbol{};
      GElf_Addr start = 0;
      const char* name =
          dwfl_module_getsym_info(module_, index, &symbol, &start, nullptr, nullptr, nullptr);
      if (name != nullptr) visit(name, symbol, start);
    }
  }

  std::string name_;
  std::string real_name_;
  std::string problem_;
  std::string search_path_ = ":.debug";  // beside the module, and in .debug there
  char* search_path_pointer_ = nullptr;
  const Dwfl_Callbacks callbacks_ = {dwfl_build_id_find_elf, dwfl_standard_find_debuginfo,
                                     dwfl_offline_section_address, &search_path_pointer_};
  std::unique_ptr<Dwfl, void (*)(Dwfl*)> session_{nullptr, dwfl_end};
  Dwfl_Module* module_ = nullptr;
  Dwarf_Addr dwarf_bias_ = 0;
  std::optional<DebugInfo> debug_info_;
  std::optional<Imports> imports_;
  std::unordered_map<uint64_t, std::vector<const char*>> functions_;  // their symbols, by start
  NamePool names_;
  std::unordered_map<uint64_t, Stack> known_;
};

Symbolizer::Symbolizer(const std::vector<std::string>& debug_folders, const std::string& sysroot)
    : sysroot_(sysroot) {
  for (const std::string& folder : debug_folders) {
    debug_folders_.push_back(std::filesystem::absolute(folder));
  }
  if (!sysroot.empty())
    debug_folders_.push_back(std::filesystem::absolute(inside(sysroot, "/usr/lib/debug")));
  debug_folders_.emplace_back("/usr/lib/debug");
}

Symbolizer::~Symbolizer() = default;

Symbolizer::ModuleFile& Symbolizer::file_of(const ModuleImage& module) {
  std::unique_ptr<ModuleFile>& file = files_[module];
  if (!file) file = std::make_unique<ModuleFile>(module, debug_folders_, sysroot_);
  return *file;
}

const Stack& Symbolizer::frames_at(const ModuleImage& module, uint64_t address) {
  return file_of(module).frames_at(address);
}

Stack Symbolizer::stack_of(const std::vector<Call>& calls, const Record& record) {
  Stack stack;
  for (const Call& call : calls) {
    const Stack& frames = frames_at(record.modules[call.module], call.address);
    stack.insert(stack.end(), frames.begin(), frames.end());
  }
  return stack;
}

SourceFrame Symbolizer::allocator_of(const StackAccount& account, const Record& record) {
  if (account.stack.empty()) return {};
  return file_of(record.modules[account.stack.front().module])
      .callee_at(account.stack.front().address);
}

std::string Symbolizer::variable_at(const ModuleImage& module, uint64_t address, bool per_thread) {
  return file_of(module).variable_at(address, per_thread);
}

const std::string& Symbolizer::problem_with(const ModuleImage& module) {
  return file_of(module).problem();
}

}  // namespace msgc::cli
