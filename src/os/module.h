// The loaded modules: their names, segments and symbols, and the loader's list of them.
//
// Symbols are looked up without dlsym, which takes the loader's lock, may allocate, is not safe in
// a signal handler, and clears the program's dlerror().
#pragma once

#include <dlfcn.h>
#include <link.h>

#include <span>
#include <string_view>

#include "arch/linkage.h"

namespace msgc::os {

class Module {
 public:
  explicit Module(const link_map& map) : Module(map.l_addr, map.l_ld, map.l_name) {}
  // Only these two know the module's segments.
  explicit Module(const dl_phdr_info& listed);
  explicit Module(const dl_find_object& found);
  static Module ours();
  // Defines nothing if the kernel has mapped none.
  static Module vdso();

  // Of the module whose ELF header is at `start`.
  static std::span<const Elf64_Phdr> segments_at(Address start);

  Address base() const { return base_; }
  std::span<const Elf64_Phdr> segments() const { return segments_; }
  bool holds(Address address) const;
  // The caller's copy of the module's thread-local variables, or 0. Only the list has it.
  Address own_tls() const { return own_tls_; }

  // The path by which it was loaded, which may be relative.
  const char* name() const;
  bool is_program() const { return name_[0] == '\0'; }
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

  Module(Address base, const Elf64_Dyn* dynamic, const char* name);
  bool defines(uint32_t index, std::string_view name) const;

  Address base_;
  const Elf64_Dyn* dynamic_;
  const char* name_;  // the loader has none for the program
  std::span<const Elf64_Phdr> segments_;
  Address own_tls_ = 0;
  const Elf64_Sym* symbols_ = nullptr;
  const char* names_ = nullptr;
  const Elf64_Versym* versions_ = nullptr;
  const GnuHash* gnu_hash_ = nullptr;
  const uint32_t* plain_hash_ = nullptr;
  size_t soname_ = 0;
};

// Visits the modules of the library's namespace, under the loader's lock, until `visit` returns
// true. Returns whether it did.
bool for_each_module(FunctionRef<bool(const Module&)> visit);

// These two look only at modules that were loaded at start-up, which stay, so they take no lock
// unless libc lacks the function.
// The function that the program would call if this library did not define it, or null.
void* find_next(std::string_view name);
Module libc();

// The first definition in any module but this one, or null.
void* find_in_other_module(std::string_view name);

bool is_our_code(const void* function);

}  // namespace msgc::os
