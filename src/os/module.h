// Looking up symbols in loaded modules without dlsym, which takes the loader's lock, may allocate,
// is not safe in a signal handler, and clears the program's dlerror().
#pragma once

#include <link.h>

#include <span>
#include <string_view>

#include "arch/linkage.h"

namespace msgc::os {

class Module {
 public:
  Module(Address base, const Elf64_Dyn* dynamic);
  explicit Module(const link_map& map) : Module(map.l_addr, map.l_ld) {}
  static Module ours();
  // Defines nothing if the kernel has mapped none.
  static Module vdso();

  // Of the module whose ELF header is at `start`.
  static std::span<const Elf64_Phdr> segments_at(Address start);

  Address base() const { return base_; }
  bool is_ours() const;
  std::string_view soname() const { return soname_ != 0 ? names_ + soname_ : ""; }
  // Whether it was linked against the library with that soname.
  bool needs(std::string_view library) const;
  bool is_libc() const { return soname() == "libc.so.6"; }
  bool is_loader() const { return soname() == arch::kLoaderSoname; }

  // Visits each version of a function that the module defines, until `visit` returns true.
  void for_each_definition(std::string_view name,
                           FunctionRef<bool(const Elf64_Sym&, bool is_default)> visit) const;
  // The default version, as it was before any redirect. Null if there is none.
  void* find(std::string_view name) const;
  // Only for a module with a GNU hash table.
  void for_each_function(FunctionRef<void(std::string_view name, Address address)> visit) const;

  // Makes later lookups by the loader find `target`. The symbol's page must be writable, and the
  // caller holds the collector's lock.
  void redirect(const Elf64_Sym& symbol, Address target) const;

 private:
  struct GnuHash;

  bool defines(uint32_t index, std::string_view name) const;

  Address base_;
  const Elf64_Dyn* dynamic_;
  const Elf64_Sym* symbols_ = nullptr;
  const char* names_ = nullptr;
  const Elf64_Versym* versions_ = nullptr;
  const GnuHash* gnu_hash_ = nullptr;
  const uint32_t* plain_hash_ = nullptr;
  size_t soname_ = 0;
};

}  // namespace msgc::os
