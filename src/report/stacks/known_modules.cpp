#include "report/stacks/known_modules.h"

#include <cstring>

#include "base/text.h"
#include "os/file.h"

namespace msgc::report {
namespace {

constinit StableList<KnownModule> modules;

// The copy ends with a NUL.
std::string_view keep_text(std::string_view text) {
  auto* copy = static_cast<char*>(allocate_for_ever(text.size() + 1));
  if (copy == nullptr) return "";
  std::memcpy(copy, text.data(), text.size());
  return {copy, text.size()};
}

// A path as /proc/PID/maps shows it.
std::string_view keep_mapped_path(std::string_view shown) {
  constexpr std::string_view kDeleted = " (deleted)";
  if (shown.ends_with(kDeleted)) shown.remove_suffix(kDeleted.size());
  auto* path = static_cast<char*>(allocate_for_ever(shown.size()));
  size_t size = 0;
  while (path != nullptr && !shown.empty()) {
    const bool newline = take_prefix(shown, "\\012");
    path[size++] = newline ? '\n' : shown.front();
    if (!newline) shown.remove_prefix(1);
  }
  return {path, size};
}

// The loader has no name for the program, and a relative one may predate a chdir.
std::string_view path_of(const os::Module& loaded, Address start) {
  std::string_view path = keep_text(loaded.name());
  if (!loaded.is_program() && path.starts_with('/')) return path;
  os::for_each_line("/proc/thread-self/maps", [&](std::string_view line) {
    const size_t name = line.find('/');
    std::string_view numbers = line;
    if (name == line.npos || take_number(numbers, 16) != start) return;
    line.remove_prefix(name);
    path = keep_mapped_path(line);
  });
  return path;
}

void find_build_id(const Elf64_Phdr& notes, KnownModule& module) {
  constexpr size_t kLongest = 64;
  const size_t alignment = notes.p_align == 8 ? 8 : 4;
  const Address end = module.bias + notes.p_vaddr + notes.p_filesz;
  for (Address at = module.bias + notes.p_vaddr; at + sizeof(Elf64_Nhdr) <= end;) {
    const auto& note = *pointer_to<const Elf64_Nhdr>(at);
    const Address name = at + sizeof note;
    const Address contents = align_up(name + note.n_namesz, alignment);
    at = align_up(contents + note.n_descsz, alignment);
    if (at > end || note.n_type != NT_GNU_BUILD_ID || note.n_descsz > kLongest) continue;
    if (note.n_namesz != 4 || std::memcmp(pointer_to(name), "GNU", 4) != 0) continue;
    module.mapped_build_id = pointer_to<const uint8_t>(contents);
    module.build_id = keep(std::span(module.mapped_build_id, note.n_descsz));
  }
}

}  // namespace

bool KnownModule::is(const dl_find_object& found) const {
  return address_of(found.dlfo_map_start) == image.begin && found.dlfo_eh_frame == unwind_tables &&
         std::strcmp(found.dlfo_link_map->l_name, loader_name) == 0 &&
         (build_id.empty() || std::memcmp(mapped_build_id, build_id.data(), build_id.size()) == 0);
}

const KnownModule* module_for(const dl_find_object& found) {
  for (uint32_t index = modules.size(); index-- > 0;) {
    if (modules[index].is(found)) return &modules[index];
  }
  const os::Module loaded(found);
  KnownModule module{};
  module.index = modules.size();
  module.is_ours = loaded.is_ours();
  module.is_libc = loaded.is_libc();
  module.permanent = module.is_ours || module.is_libc || loaded.is_program();
  module.role = sites::role_of(loaded);
  module.bias = loaded.base();
  module.name = keep_text(loaded.name());
  module.path = path_of(loaded, address_of(found.dlfo_map_start));
  module.image = {address_of(found.dlfo_map_start), address_of(found.dlfo_map_end)};
  module.unwind_tables = found.dlfo_eh_frame;
  module.loader_name = keep_text(found.dlfo_link_map->l_name).data();
  for (const Elf64_Phdr& segment : loaded.segments()) {
    if (segment.p_type == PT_NOTE) find_build_id(segment, module);
    if (segment.p_type == PT_LOAD && (segment.p_flags & PF_X) != 0 && module.text.empty()) {
      module.text = {segment.p_vaddr, segment.p_vaddr + segment.p_memsz};
      module.text_offset = segment.p_offset;
    }
  }
  return modules.push(module);
}

const StableList<KnownModule>& known_modules() { return modules; }

}  // namespace msgc::report
