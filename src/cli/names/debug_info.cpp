#include "cli/names/debug_info.h"

#include <dwarf.h>

#include <filesystem>

#include "cli/names/demangle.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

const char* string_attribute(Dwarf_Die& entry, unsigned name) {
  Dwarf_Attribute attribute;
  return dwarf_formstring(dwarf_attr_integrate(&entry, name, &attribute));
}

Dwarf_Word number_attribute(Dwarf_Die& entry, unsigned name) {
  Dwarf_Attribute attribute;
  Dwarf_Word number = 0;
  dwarf_formudata(dwarf_attr(&entry, name, &attribute), &number);
  return number;
}

void for_each_child(Dwarf_Die& parent, const auto& visit) {
  Dwarf_Die child;
  for (int status = dwarf_child(&parent, &child); status == 0;
       status = dwarf_siblingof(&child, &child)) {
    visit(child);
  }
}

// GCC gives no linkage name to a function that is private to its file, but its symbol has one.
const char* symbol_of(Dwarf_Die& function, const char* symbol) {
  for (const unsigned attribute : {DW_AT_linkage_name, DW_AT_MIPS_linkage_name}) {
    const char* name = string_attribute(function, attribute);
    if (is_mangled(name)) return name;
  }
  const char* name = string_attribute(function, DW_AT_name);
  return is_mangled(symbol) || name == nullptr ? symbol : name;
}

std::string source_path(Dwarf_Die& unit, const char* file) {
  if (file == nullptr) return {};
  const char* folder = string_attribute(unit, DW_AT_comp_dir);
  // A relative folder is part of the file's name already.
  const std::filesystem::path base = folder != nullptr && folder[0] == '/' ? folder : "";
  return printable((base / file).lexically_normal().string());
}

const char* caller_file(Dwarf_Die& call) {
  Dwarf_Die unit;
  Dwarf_Files* files = nullptr;
  if (dwarf_getsrcfiles(dwarf_diecu(&call, &unit, nullptr, nullptr), &files, nullptr) != 0) {
    return nullptr;
  }
  return dwarf_filesrc(files, number_attribute(call, DW_AT_call_file), nullptr, nullptr);
}

// `function`, then the calls inlined into it that cover `address`.
std::vector<Dwarf_Die> inlined_chain(const Dwarf_Die& function, uint64_t address) {
  std::vector<Dwarf_Die> chain = {function};
  for (std::vector<Dwarf_Die> scopes = chain; !scopes.empty();) {
    Dwarf_Die scope = scopes.back();
    scopes.pop_back();
    for_each_child(scope, [&](Dwarf_Die& child) {
      const int tag = dwarf_tag(&child);
      if (tag == DW_TAG_inlined_subroutine && dwarf_haspc(&child, address) == 1) {
        chain.push_back(child);
        scopes = {child};
      } else if (tag == DW_TAG_lexical_block) {
        scopes.push_back(child);
      }
    });
  }
  return chain;
}

}  // namespace

void set_name(SourceFrame& frame, const char* symbol, NamePool& names) {
  frame.function = names.keep(demangle(symbol));
  frame.symbol = names.keep(printable(symbol != nullptr ? symbol : ""));
}

void DebugInfo::RangeIndex::add(Dwarf_Die entry) {
  Dwarf_Addr base = 0, start = 0, end = 0;
  for (ptrdiff_t next = 0; (next = dwarf_ranges(&entry, next, &base, &start, &end)) > 0;) {
    // The linker moves the code that it discards to address 0.
    if (start != 0 && start < end) by_start_.try_emplace(start, end, entry);
  }
}

Dwarf_Die* DebugInfo::RangeIndex::find(uint64_t address) {
  const auto after = by_start_.upper_bound(address);
  if (after == by_start_.begin()) return nullptr;
  auto& [end, entry] = std::prev(after)->second;
  return address < end ? &entry : nullptr;
}

DebugInfo::DebugInfo(Dwarf* dwarf) {
  Dwarf_Die entry;
  for (Dwarf_CU* unit = nullptr;
       dwarf_get_units(dwarf, unit, &unit, nullptr, nullptr, &entry, nullptr) == 0;) {
    units_.add(entry);
  }
}

DebugInfo::RangeIndex& DebugInfo::functions_of(Dwarf_Die& unit) {
  const auto [found, is_new] = functions_.try_emplace(unit.addr);
  RangeIndex& functions = found->second;
  if (!is_new) return functions;
  // With split DWARF, the entries are in a .dwo file.
  Dwarf_Die split{};
  dwarf_cu_info(unit.cu, nullptr, nullptr, nullptr, &split, nullptr, nullptr, nullptr);
  for (std::vector<Dwarf_Die> pending = {split.addr != nullptr ? split : unit}; !pending.empty();) {
    Dwarf_Die scope = pending.back();
    pending.pop_back();
    for_each_child(scope, [&](Dwarf_Die& child) {
      if (dwarf_tag(&child) == DW_TAG_subprogram) functions.add(child);
      if (dwarf_haschildren(&child) > 0) pending.push_back(child);
    });
  }
  return functions;
}

Stack DebugInfo::frames_at(uint64_t address, const char* symbol, NamePool& names) {
  SourceFrame frame;
  set_name(frame, symbol, names);
  Dwarf_Die* unit = units_.find(address);
  if (unit == nullptr) return {frame};
  if (Dwarf_Line* position = dwarf_getsrc_die(unit, address)) {
    int line = 0;
    dwarf_lineno(position, &line);
    frame.file = names.keep(source_path(*unit, dwarf_linesrc(position, nullptr, nullptr)));
    frame.line = line;
  }
  const Dwarf_Die* function = functions_of(*unit).find(address);
  if (function == nullptr) return {frame};

  Stack frames;
  for (auto chain = inlined_chain(*function, address); !chain.empty(); chain.pop_back()) {
    Dwarf_Die& scope = chain.back();
    frame.inlined = chain.size() > 1;
    set_name(frame, symbol_of(scope, frame.inlined ? nullptr : symbol), names);
    const char* const plain_name = string_attribute(scope, DW_AT_name);
    frame.plain_name = names.keep(printable(plain_name != nullptr ? plain_name : ""));
    frames.push_back(frame);
    if (frame.inlined) {
      frame.file = names.keep(source_path(*unit, caller_file(scope)));
      frame.line = number_attribute(scope, DW_AT_call_line);
    }
  }
  return frames;
}

}  // namespace msgc::cli
