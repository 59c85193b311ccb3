#include "report/variables.h"

#include <link.h>
#include <sys/auxv.h>

#include <span>

#include "os/file.h"

namespace msgc::report {
namespace {

template <typename T>
bool read_at(const os::File& file, size_t offset, T& value) {
  return os::syscall(SYS_pread64, file.descriptor(), &value, sizeof value, offset) == sizeof value;
}

// Appends the name of the symbol of this type that covers `value`. Static variables are only in
// the file's symbol table, which the loader does not map.
bool append_symbol(const char* path, unsigned type, Address value, os::Text& text) {
  const os::File file(path);
  Elf64_Ehdr header;
  if (!read_at(file, 0, header)) return false;
  const auto read_section = [&](size_t index, Elf64_Shdr& section) {
    return index < header.e_shnum &&
           read_at(file, header.e_shoff + index * sizeof section, section);
  };
  Elf64_Shdr table, names;
  for (size_t index = 0; read_section(index, table); ++index) {
    if (table.sh_type != SHT_SYMTAB && table.sh_type != SHT_DYNSYM) continue;
    Elf64_Sym symbol;
    for (size_t at = 0; at < table.sh_size && read_at(file, table.sh_offset + at, symbol);
         at += sizeof symbol) {
      if (ELF64_ST_TYPE(symbol.st_info) != type || value - symbol.st_value >= symbol.st_size)
        continue;
      if (!read_section(table.sh_link, names)) return false;
      std::array<char, 200> name{};
      os::syscall(SYS_pread64, file.descriptor(), &name, name.size() - 1,
                  names.sh_offset + symbol.st_name);
      text << "variable " << name.data();
      if (value != symbol.st_value) text << "+" << value - symbol.st_value;
      return true;
    }
  }
  return false;
}

bool describe_in_module(const dl_phdr_info& module, Address address, os::Text& text) {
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
      text << "data at " << os::Hex{value};
    }
    text << " in " << (is_program ? pointer_to<char>(getauxval(AT_EXECFN)) : module.dlpi_name);
    return true;
  }
  return false;
}

}  // namespace

bool describe_variable(Address address, os::Text& text) {
  std::pair<Address, os::Text*> query(address, &text);
  const auto try_module = [](dl_phdr_info* module, size_t, void* context) -> int {
    const auto [wanted, result] = *static_cast<decltype(query)*>(context);
    return describe_in_module(*module, wanted, *result);
  };
  return dl_iterate_phdr(try_module, &query) != 0;
}

}  // namespace msgc::report
