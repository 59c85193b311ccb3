#include "cli/names/imports.h"

#include <gelf.h>

#include "arch/linkage.h"

namespace msgc::cli {

Imports::Imports(Elf* file) : file_(file) {
  for (Elf_Scn* section = nullptr; (section = elf_nextscn(file, section)) != nullptr;) {
    GElf_Shdr header, symbols_header;
    if (gelf_getshdr(section, &header) == nullptr || header.sh_type != SHT_RELA) continue;
    Elf_Scn* const symbols = elf_getscn(file, header.sh_link);
    if (gelf_getshdr(symbols, &symbols_header) == nullptr) continue;
    GElf_Rela entry;
    for (int index = 0; gelf_getrela(elf_getdata(section, nullptr), index, &entry); ++index) {
      GElf_Sym symbol;
      if (!arch::is_import_relocation(GELF_R_TYPE(entry.r_info)) ||
          !gelf_getsym(elf_getdata(symbols, nullptr), GELF_R_SYM(entry.r_info), &symbol)) {
        continue;
      }
      const char* name = elf_strptr(file, symbols_header.sh_link, symbol.st_name);
      if (name != nullptr) by_slot_[entry.r_offset] = name;
    }
  }
}

std::string_view Imports::code_at(uint64_t address, size_t size) const {
  size_t file_size = 0;
  const char* const bytes = elf_rawfile(file_, &file_size);
  GElf_Phdr segment;
  for (int index = 0; bytes != nullptr && gelf_getphdr(file_, index, &segment); ++index) {
    const uint64_t offset = address - segment.p_vaddr + segment.p_offset;
    if (segment.p_type == PT_LOAD && address - segment.p_vaddr < segment.p_filesz &&
        offset < file_size) {
      return std::string_view(bytes, file_size).substr(offset, size);
    }
  }
  return {};
}

std::string_view Imports::import_at(uint64_t slot) const {
  const auto found = by_slot_.find(slot);
  return found != by_slot_.end() ? found->second : "";
}

std::string_view Imports::called_before(uint64_t end) const {
  const auto slot = arch::slot_called_before(
      end, [&](uint64_t address, size_t size) { return code_at(address, size); });
  return slot ? import_at(*slot) : "";
}

}  // namespace msgc::cli
