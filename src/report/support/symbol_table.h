// The symbols in a module's file. Static variables, and the functions that a program does not
// export, are only there: the loader does not map them.
#pragma once

#include <elf.h>

#include <string_view>

#include "base/base.h"

namespace msgc::report {

// Visits the symbols that the file defines, until `visit` returns true. Returns whether it did.
bool find_symbol(const char* path,
                 FunctionRef<bool(const Elf64_Sym&, std::string_view name)> visit);

}  // namespace msgc::report
