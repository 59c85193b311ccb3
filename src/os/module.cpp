#include "os/module.h"

#include <sys/auxv.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <cstring>

#include "os/diagnostics.h"

// The linker's bounds of this library's code.
extern "C" MSGC_INTERNAL const char __ehdr_start[], __etext[];

namespace msgc::os {
namespace {

struct Redirect {
  const Elf64_Sym* symbol;
  Elf64_Addr value;
};
constinit std::array<Redirect, 512> redirects{};
constinit std::atomic<size_t> redirect_count = 0;

Elf64_Addr original_value(const Elf64_Sym& symbol) {
  const Elf64_Addr value = __atomic_load_n(&symbol.st_value, __ATOMIC_ACQUIRE);
  for (const Redirect& redirect : std::span(redirects.data(), redirect_count.load())) {
    if (redirect.symbol == &symbol) return redirect.value;
  }
  return value;
}

bool is_function(const Elf64_Sym& symbol) {
  const unsigned type = ELF64_ST_TYPE(symbol.st_info);
  return symbol.st_shndx != SHN_UNDEF && (type == STT_FUNC || type == STT_GNU_IFUNC);
}

// The loader relocates a dynamic section's addresses in place, unless the section is read-only.
// The base tells nothing, since gVisor links its vDSO so high that the base is negative; but the
// right address is the one that lies nearer to the section.
Address relocated(Address stored, Address base, Address section) {
  const auto distance = [&](Address other) { return std::min(other - section, section - other); };
  return distance(stored) <= distance(stored + base) ? stored : stored + base;
}

uint32_t gnu_hash_of(std::string_view name) {
  uint32_t hash = 5381;
  for (const unsigned char letter : name) hash = hash * 33 + letter;
  return hash;
}

Address auxiliary_value(unsigned long type) {
  const int saved_errno = errno;
  const Address value = getauxval(type);
  errno = saved_errno;
  return value;
}

const Elf64_Dyn* dynamic_section(const dl_phdr_info& listed) {
  for (const Elf64_Phdr& segment : std::span(listed.dlpi_phdr, listed.dlpi_phnum)) {
    if (segment.p_type == PT_DYNAMIC)
      return pointer_to<Elf64_Dyn>(listed.dlpi_addr + segment.p_vaddr);
  }
  return nullptr;
}

// Before glibc 2.34 some of its functions are in libraries of their own, which can come after it.
void* find_after_libc(std::string_view name) {
  void* found = nullptr;
  bool after_libc = false;
  for_each_module([&](const Module& module) {
    if (after_libc && !module.is_ours()) found = module.find(name);
    after_libc |= module.is_libc();
    return found != nullptr;
  });
  return found;
}

}  // namespace

struct Module::GnuHash {
  uint32_t bucket_count;
  uint32_t first_symbol;
  uint32_t filter_words;
  uint32_t filter_shift;

  const uint32_t* buckets() const {
    return pointer_to<uint32_t>(address_of(this + 1) + filter_words * sizeof(uint64_t));
  }
  // Visits the indices of the symbols in a bucket, until `visit` returns true.
  void walk(uint32_t bucket, auto visit) const {
    uint32_t index = buckets()[bucket];
    if (index < first_symbol) return;
    while (!visit(index) && (buckets()[bucket_count + index - first_symbol] & 1) == 0) ++index;
  }
};

Module::Module(Address base, const Elf64_Dyn* dynamic, const char* name)
    : base_(base), dynamic_(dynamic), name_(name) {
  for (const Elf64_Dyn* entry = dynamic; entry != nullptr && entry->d_tag != DT_NULL; ++entry) {
    const Address address = relocated(entry->d_un.d_ptr, base, address_of(dynamic));
    if (entry->d_tag == DT_SYMTAB) symbols_ = pointer_to<Elf64_Sym>(address);
    if (entry->d_tag == DT_STRTAB) names_ = pointer_to<char>(address);
    if (entry->d_tag == DT_VERSYM) versions_ = pointer_to<Elf64_Versym>(address);
    if (entry->d_tag == DT_GNU_HASH) gnu_hash_ = pointer_to<GnuHash>(address);
    if (entry->d_tag == DT_HASH) plain_hash_ = pointer_to<uint32_t>(address);
    if (entry->d_tag == DT_SONAME) soname_ = entry->d_un.d_val;
  }
}

Module::Module(const dl_phdr_info& listed)
    : Module(listed.dlpi_addr, dynamic_section(listed), listed.dlpi_name) {
  segments_ = {listed.dlpi_phdr, listed.dlpi_phnum};
  own_tls_ = address_of(listed.dlpi_tls_data);
}

Module::Module(const dl_find_object& found) : Module(*found.dlfo_link_map) {
  const auto& file = *static_cast<const Elf64_Ehdr*>(found.dlfo_map_start);
  if (is_program()) {
    segments_ = {pointer_to<Elf64_Phdr>(auxiliary_value(AT_PHDR)), auxiliary_value(AT_PHNUM)};
  } else if (std::memcmp(file.e_ident, ELFMAG, SELFMAG) == 0 &&
             file.e_phoff + file.e_phnum * sizeof(Elf64_Phdr) <= auxiliary_value(AT_PAGESZ)) {
    segments_ = segments_at(address_of(&file));
  }
}

bool Module::holds(Address address) const {
  return std::ranges::any_of(segments_, [&](const Elf64_Phdr& segment) {
    return segment.p_type == PT_LOAD && address - base_ - segment.p_vaddr < segment.p_memsz;
  });
}

const char* Module::name() const {
  const Address program = is_program() ? auxiliary_value(AT_EXECFN) : 0;
  return program != 0 ? pointer_to<char>(program) : name_;
}

bool Module::needs(std::string_view library) const {
  for (const Elf64_Dyn* entry = dynamic_; entry != nullptr && entry->d_tag != DT_NULL; ++entry) {
    if (entry->d_tag == DT_NEEDED && library == names_ + entry->d_un.d_val) return true;
  }
  return false;
}

Module Module::ours() { return {address_of(__ehdr_start), _DYNAMIC, "msgc"}; }

Module Module::vdso() {
  const Address start = auxiliary_value(AT_SYSINFO_EHDR);
  if (start == 0) return {0, nullptr, "vdso"};
  Address base = 0;
  Address dynamic = 0;
  for (const Elf64_Phdr& header : segments_at(start)) {
    if (header.p_type == PT_LOAD && header.p_offset == 0) base = start - header.p_vaddr;
    if (header.p_type == PT_DYNAMIC) dynamic = start + header.p_offset;
  }
  return {base, pointer_to<Elf64_Dyn>(dynamic), "vdso"};
}

std::span<const Elf64_Phdr> Module::segments_at(Address start) {
  const auto& file = *pointer_to<Elf64_Ehdr>(start);
  return {pointer_to<Elf64_Phdr>(start + file.e_phoff), file.e_phnum};
}

bool Module::is_ours() const { return dynamic_ == _DYNAMIC; }

bool Module::defines(uint32_t index, std::string_view name) const {
  return is_function(symbols_[index]) && names_ + symbols_[index].st_name == name;
}

void Module::for_each_definition(std::string_view name,
                                 FunctionRef<bool(const Elf64_Sym&, bool is_default)> visit) const {
  const auto consider = [&](uint32_t index) {
    constexpr Elf64_Versym kHidden = 0x8000;
    return defines(index, name) &&
           visit(symbols_[index], versions_ == nullptr || (versions_[index] & kHidden) == 0);
  };
  if (gnu_hash_ != nullptr) {
    gnu_hash_->walk(gnu_hash_of(name) % gnu_hash_->bucket_count, consider);
  } else if (plain_hash_ != nullptr) {
    const uint32_t symbol_count = plain_hash_[1];
    for (uint32_t index = 0; index < symbol_count && !consider(index);) ++index;
  }
}

void* Module::find(std::string_view name) const {
  void* found = nullptr;
  for_each_definition(name, [&](const Elf64_Sym& symbol, bool is_default) {
    if (!is_default) return false;
    found = pointer_to(base_ + original_value(symbol));
    if (ELF64_ST_TYPE(symbol.st_info) == STT_GNU_IFUNC) {
      found = reinterpret_cast<void* (*)()>(found)();
    }
    return true;
  });
  return found;
}

void Module::for_each_function(FunctionRef<void(std::string_view, Address)> visit) const {
  for (uint32_t bucket = 0; gnu_hash_ != nullptr && bucket < gnu_hash_->bucket_count; ++bucket) {
    gnu_hash_->walk(bucket, [&](uint32_t index) {
      const Elf64_Sym& symbol = symbols_[index];
      if (is_function(symbol)) visit(names_ + symbol.st_name, base_ + symbol.st_value);
      return false;
    });
  }
}

void Module::redirect(const Elf64_Sym& symbol, Address target) const {
  if (redirect_count == redirects.size()) return;
  redirects[redirect_count] = {&symbol, symbol.st_value};
  ++redirect_count;
  __atomic_store_n(&const_cast<Elf64_Sym&>(symbol).st_value, target - base_, __ATOMIC_RELEASE);
}

bool for_each_module(FunctionRef<bool(const Module&)> visit) {
  const auto call = [](dl_phdr_info* listed, size_t, void* visitor) -> int {
    return (*static_cast<decltype(visit)*>(visitor))(Module(*listed));
  };
  return dl_iterate_phdr(call, &visit) != 0;
}

void* find_next(std::string_view name) {
  bool after_us = false;
  for (const link_map* map = _r_debug.r_map; map != nullptr; map = map->l_next) {
    const Module module(*map);
    after_us |= module.is_libc();
    if (void* const found = after_us ? module.find(name) : nullptr) return found;
    if (module.is_libc()) return find_after_libc(name);
    after_us |= module.is_ours();
  }
  return nullptr;
}

Module libc() {
  static constinit const link_map* known = nullptr;
  const link_map* const first = load_relaxed(known);
  for (const link_map* map = first != nullptr ? first : _r_debug.r_map; map != nullptr;
       map = map->l_next) {
    const Module module(*map);
    if (!module.is_libc()) continue;
    if (first == nullptr) store_relaxed(known, map);
    return module;
  }
  fatal("this program does not use glibc");
}

void* find_in_other_module(std::string_view name) {
  void* found = nullptr;
  for_each_module([&](const Module& module) {
    if (!module.is_ours()) found = module.find(name);
    return found != nullptr;
  });
  return found;
}

bool is_our_code(const void* function) {
  return Range{address_of(__ehdr_start), address_of(__etext)}.contains(address_of(function));
}

}  // namespace msgc::os
