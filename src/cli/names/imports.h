// Which imported function a call instruction calls. Recorded stacks start at the caller of the
// allocator, but suppressions often name the allocator itself.
#pragma once

#include <libelf.h>

#include <cstdint>
#include <map>
#include <string_view>

namespace msgc::cli {

class Imports {
 public:
  explicit Imports(Elf* file);

  // The symbol that the instruction which ends at `end` calls; empty if it calls no import.
  std::string_view called_before(uint64_t end) const;

 private:
  // At most `size` bytes at an address of the file.
  std::string_view code_at(uint64_t address, size_t size) const;
  std::string_view import_at(uint64_t slot) const;

  Elf* file_;
  std::map<uint64_t, std::string_view> by_slot_;  // of the global offset table
};

}  // namespace msgc::cli
