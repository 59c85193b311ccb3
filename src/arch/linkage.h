// What msgc asks of a CPU: how its programs are linked, and how they call into libraries.
#pragma once

#include <optional>
#include <string_view>

#include "base/base.h"

namespace msgc::arch {

extern const uint16_t kElfMachine;
extern const std::string_view kLoaderSoname;
// Two string literals: MSGC_CPU_NAME is the CPU's name as a person would write it, and
// MSGC_LIBRARY_FOLDER is where Debian keeps its libraries.
// MSGC_LIBUNWIND_HEADER, _SONAME and _PREFIX name libunwind for this CPU, and its functions.

// Whether a relocation of this type fills a slot with the address of another module's function.
inline bool is_import_relocation(uint64_t type);

// Gives the bytes of a module at an address: fewer than `size`, where its file has no more.
using ReadCode = FunctionRef<std::string_view(uint64_t address, size_t size)>;
// The slot that the call which ends at `end` goes through, directly or by way of the linker's stub.
inline std::optional<uint64_t> slot_called_before(uint64_t end, ReadCode code_at);

// MSGC_JUMP_STUB(name, chooser) defines the function `name` to call the C function `chooser` with
// its own arguments, and then to jump to the address that this returns. The target sees the
// original caller and all of its integer arguments, however many.

}  // namespace msgc::arch

#include "arch/x86_64/elf.h"
