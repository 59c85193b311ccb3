#include "report/process/annotations.h"

#include <link.h>
#include <sys/auxv.h>

#include <cstring>

#include "os/memory/address_map.h"
#include "os/options/options.h"
#include "report/support/store.h"
#include "report/support/symbol_table.h"

extern "C" [[gnu::weak, gnu::visibility("default")]] const char* __lsan_default_suppressions();

namespace msgc::report {
namespace {

constinit std::string_view suppressions;
constinit os::AddressMap<bool> ignored;

// A program exports the function only if some library that it was linked with refers to it.
auto find_in_program() {
  const link_map& program = *_r_debug.r_map;
  Address address = 0;
  // Where the loader was run by name, the process's file is not the program.
  if (getauxval(AT_BASE) != 0) {
    find_symbol("/proc/thread-self/exe", [&](const Elf64_Sym& symbol, std::string_view name) {
      if (name != "__lsan_default_suppressions" || ELF64_ST_TYPE(symbol.st_info) != STT_FUNC)
        return false;
      address = program.l_addr + symbol.st_value;
      return true;
    });
  }
  return reinterpret_cast<const char* (*)()>(address);
}

}  // namespace

constinit thread_local int ignoring_depth = 0;

void load_default_suppressions() {
  const auto function =
      __lsan_default_suppressions != nullptr ? __lsan_default_suppressions : find_in_program();
  const char* const text = function != nullptr ? function() : nullptr;
  if (text == nullptr) return;
  const size_t size = std::strlen(text);
  const StoreGuard guard;
  if (void* const copy = os::allocate_metadata(size + 1)) {
    suppressions = {static_cast<char*>(std::memcpy(copy, text, size)), size};
  }
}

std::string_view default_suppressions() { return suppressions; }

void ignore_object(const void* pointer) {
  const heap::Object object = heap::find_object(address_of(pointer));
  if (os::options().report == nullptr || !object) return;
  heap::watch(object);
  const StoreGuard guard;
  ignored.insert(object.begin, true);
}

void mark_ignored_objects(trace::Tracer& tracer) {
  ignored.for_each([&](Address object, bool) { tracer.mark(object); });
}

void stop_ignoring(const heap::Object& object) {
  const StoreGuard guard;
  ignored.erase(object.begin);
}

}  // namespace msgc::report
