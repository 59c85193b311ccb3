#include "cli/names/imports.h"

#include <gelf.h>

#include <cstring>

namespace msgc::cli {
namespace {

// Where an instruction that ends at `end`, with a 32-bit displacement, points.
uint64_t target_of(std::string_view instruction, uint64_t end) {
  int32_t displacement = 0;
  std::memcpy(&displacement, instruction.end() - sizeof displacement, sizeof displacement);
  return end + displacement;
}

}  // namespace

Imports::Imports(Elf* file) : file_(file) {
  for (Elf_Scn* section = nullptr; (section = elf_nextscn(file, section)) != nullptr;) {
    GElf_Shdr header, symbols_header;
    if (gelf_getshdr(section, &header) == nullptr || header.sh_type != SHT_RELA) continue;
    Elf_Scn* const symbols = elf_getscn(file, header.sh_link);
    if (gelf_getshdr(symbols, &symbols_header) == nullptr) continue;
    GElf_Rela entry;
    for (int index = 0; gelf_getrela(elf_getdata(section, nullptr), index, &entry); ++index) {
      const uint64_t type = GELF_R_TYPE(entry.r_info);
      GElf_Sym symbol;
      if ((type != R_X86_64_JUMP_SLOT && type != R_X86_64_GLOB_DAT) ||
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
  constexpr size_t kIndirectSize = 6;
  const std::string_view call = code_at(end - kIndirectSize, kIndirectSize);
  if (call.size() != kIndirectSize) return {};
  if (call.starts_with("\xff\x15")) return import_at(target_of(call, end));  // call *slot(%rip)
  if (call[1] != '\xe8') return {};
  // A stub of the procedure linkage table is jmp *slot(%rip), perhaps after endbr64 and bnd.
  uint64_t stub = target_of(call, end);
  for (const std::string_view prefix : {"\xf3\x0f\x1e\xfa", "\xf2"}) {
    if (code_at(stub, prefix.size()) == prefix) stub += prefix.size();
  }
  const std::string_view jump = code_at(stub, kIndirectSize);
  if (jump.size() != kIndirectSize || !jump.starts_with("\xff\x25")) return {};
  return import_at(target_of(jump, stub + kIndirectSize));
}

}  // namespace msgc::cli
