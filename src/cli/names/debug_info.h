// Source positions from a module's DWARF.
#pragma once

#include <elfutils/libdw.h>

#include <map>
#include <string>
#include <vector>

#include "cli/names/frame.h"

namespace msgc::cli {

// `symbol` may be null.
void set_name(SourceFrame& frame, const char* symbol, NamePool& names);

// libdw's own search by address needs .debug_aranges, which clang leaves out, and misses functions
// in namespaces and local classes. So this keeps its own index.
class DebugInfo {
 public:
  explicit DebugInfo(Dwarf* dwarf);

  // The functions at `address`, innermost first, with their names and positions. `symbol` is what
  // the symbol table calls the outermost, if anything.
  Stack frames_at(uint64_t address, const char* symbol, NamePool& names);

 private:
  class RangeIndex {
   public:
    void add(Dwarf_Die entry);
    Dwarf_Die* find(uint64_t address);

   private:
    std::map<uint64_t, std::pair<uint64_t, Dwarf_Die>> by_start_;
  };

  RangeIndex& functions_of(Dwarf_Die& unit);

  RangeIndex units_;
  std::map<const void*, RangeIndex> functions_;  // by unit, made when first needed
};

}  // namespace msgc::cli
