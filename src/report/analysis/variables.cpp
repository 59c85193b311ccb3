#include "report/analysis/variables.h"

#include "os/module.h"
#include "report/support/symbol_table.h"

namespace msgc::report {
namespace {

// Appends the name of the symbol of this type that covers `value`.
bool append_symbol(const char* path, unsigned type, Address value, Text& text) {
  return find_symbol(path, [&](const Elf64_Sym& symbol, std::string_view name) {
    constexpr size_t kLongestName = 200;
    if (ELF64_ST_TYPE(symbol.st_info) != type || value - symbol.st_value >= symbol.st_size)
      return false;
    text << "variable " << std::string_view(name.data(), std::min(name.size(), kLongestName));
    if (value != symbol.st_value) text << "+" << value - symbol.st_value;
    return true;
  });
}

bool describe_in_module(const os::Module& module, Address address, Text& text) {
  for (const Elf64_Phdr& segment : module.segments()) {
    const bool per_thread = segment.p_type == PT_TLS;
    if (segment.p_type != PT_LOAD && !per_thread) continue;
    const Address value = address - (per_thread ? module.own_tls() : module.base());
    if (value - (per_thread ? 0 : segment.p_vaddr) >= segment.p_memsz) continue;
    if (per_thread) text << "thread-local ";
    if (!append_symbol(module.is_program() ? "/proc/thread-self/exe" : module.name(),
                       per_thread ? STT_TLS : STT_OBJECT, value, text)) {
      text << "data at " << Hex{value};
    }
    text << " in " << module.name();
    return true;
  }
  return false;
}

}  // namespace

bool describe_variable(Address address, Text& text) {
  return os::for_each_module(
      [&](const os::Module& module) { return describe_in_module(module, address, text); });
}

}  // namespace msgc::report
