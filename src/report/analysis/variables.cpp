#include "report/analysis/variables.h"

#include <link.h>
#include <sys/auxv.h>

#include <span>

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

bool describe_in_module(const dl_phdr_info& module, Address address, Text& text) {
  for (const Elf64_Phdr& segment : std::span(module.dlpi_phdr, module.dlpi_phnum)) {
    const bool per_thread = segment.p_type == PT_TLS;
    if (segment.p_type != PT_LOAD && !per_thread) continue;
    const Address value =
        address - (per_thread ? address_of(module.dlpi_tls_data) : module.dlpi_addr);
    if (value - (per_thread ? 0 : segment.p_vaddr) >= segment.p_memsz) continue;
    const bool is_program = module.dlpi_name[0] == '\0';
    if (per_thread) text << "thread-local ";
    if (!append_symbol(is_program ? "/proc/thread-self/exe" : module.dlpi_name,
                       per_thread ? STT_TLS : STT_OBJECT, value, text)) {
      text << "data at " << Hex{value};
    }
    text << " in " << (is_program ? pointer_to<char>(getauxval(AT_EXECFN)) : module.dlpi_name);
    return true;
  }
  return false;
}

}  // namespace

bool describe_variable(Address address, Text& text) {
  std::pair<Address, Text*> query(address, &text);
  const auto try_module = [](dl_phdr_info* module, size_t, void* context) -> int {
    const auto [wanted, result] = *static_cast<decltype(query)*>(context);
    return describe_in_module(*module, wanted, *result);
  };
  return dl_iterate_phdr(try_module, &query) != 0;
}

}  // namespace msgc::report
