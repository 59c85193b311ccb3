#include "report/support/symbol_table.h"

#include <sys/mman.h>

#include <span>

#include "base/text.h"
#include "os/file.h"
#include "report/support/kept_descriptor.h"

namespace msgc::report {
namespace {

// Empty if that part is not in the file.
template <typename T>
std::span<const T> part_of(Range file, size_t offset, size_t bytes) {
  if (offset > file.size() || bytes > file.size() - offset) return {};
  return {pointer_to<const T>(file.begin + offset), bytes / sizeof(T)};
}

bool search(Range file, FunctionRef<bool(const Elf64_Sym&, std::string_view)> visit) {
  if (file.size() < sizeof(Elf64_Ehdr)) return false;
  const auto& header = *pointer_to<const Elf64_Ehdr>(file.begin);
  const auto sections =
      part_of<Elf64_Shdr>(file, header.e_shoff, header.e_shnum * sizeof(Elf64_Shdr));
  for (const Elf64_Shdr& table : sections) {
    if (table.sh_type != SHT_SYMTAB && table.sh_type != SHT_DYNSYM) continue;
    if (table.sh_link >= sections.size()) continue;
    const auto names =
        part_of<char>(file, sections[table.sh_link].sh_offset, sections[table.sh_link].sh_size);
    for (const Elf64_Sym& symbol : part_of<Elf64_Sym>(file, table.sh_offset, table.sh_size)) {
      if (symbol.st_shndx == SHN_UNDEF || symbol.st_name >= names.size()) continue;
      std::string_view rest(&names[symbol.st_name], names.size() - symbol.st_name);
      if (visit(symbol, take_until(rest, '\0'))) return true;
    }
  }
  return false;
}

}  // namespace

bool find_symbol(const char* path, FunctionRef<bool(const Elf64_Sym&, std::string_view)> visit) {
  size_t size = 0;
  long start = -ENOENT;
  os::with_file(path, O_RDONLY, [&](const os::File& file) {
    size = status_of(file.descriptor()).st_size;
    start = os::syscall(SYS_mmap, nullptr, size, PROT_READ, MAP_PRIVATE, file.descriptor(), 0);
    return 0;
  });
  if (os::failed(start)) return false;
  const bool found = search(Range::of(pointer_to(start), size), visit);
  os::syscall(SYS_munmap, start, size);
  return found;
}

}  // namespace msgc::report
