#include "report/stacks/unusual_frames.h"

#include <atomic>

#include "arch/linkage.h"
#include "os/diagnostics.h"

#if __has_include(MSGC_LIBUNWIND_HEADER)

#include <dlfcn.h>
#include MSGC_LIBUNWIND_HEADER
#include <link.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cstring>

#include "os/file.h"

namespace msgc::report {
namespace {

constexpr const char* kLibrary = MSGC_LIBUNWIND_SONAME;

constinit std::atomic<Unwinder> state{Unwinder::unloaded};

constinit struct {
  decltype(&unw_create_addr_space) create_space;
  decltype(&unw_init_remote) init_remote;
  decltype(&unw_step) step;
  decltype(&unw_get_reg) get_register;
  int (*search_table)(unw_addr_space_t, unw_word_t, unw_dyn_info_t*, unw_proc_info_t*, int, void*);
  unw_addr_space_t space;
} libunwind{};

struct Trial {
  arch::Frame frame;
  const uint8_t* tables;
  FunctionRef<bool(Address)> is_readable;
  bool has_entry = false;
};

int find_entry(unw_addr_space_t space, unw_word_t address, unw_proc_info_t* entry, int wants_rules,
               void* context) {
  Trial& trial = *static_cast<Trial*>(context);
  // Version 1 with 32-bit fields, as every linker writes it; then the count, then the table.
  constexpr std::array<uint8_t, 4> kHeader = {1, 0x1b, 0x03, 0x3b};
  if (trial.tables == nullptr || std::memcmp(trial.tables, &kHeader, sizeof kHeader) != 0) {
    return -UNW_EINVAL;
  }
  uint32_t count = 0;
  std::memcpy(&count, trial.tables + 8, sizeof count);
  unw_dyn_info_t table{};
  table.format = UNW_INFO_FORMAT_REMOTE_TABLE;
  table.start_ip = address;
  table.end_ip = address + 1;
  table.u.rti.segbase = address_of(trial.tables);
  table.u.rti.table_data = address_of(trial.tables + 12);
  table.u.rti.table_len = count;
  trial.has_entry =
      libunwind.search_table(space, address, &table, entry, wants_rules, context) == 0;
  return trial.has_entry ? 0 : -UNW_EINVAL;  // UNW_ENOINFO would set libunwind guessing
}

int read_memory(unw_addr_space_t, unw_word_t address, unw_word_t* value, int, void* context) {
  if (!static_cast<Trial*>(context)->is_readable(address)) return -UNW_EINVAL;
  std::memcpy(value, pointer_to(address), sizeof *value);
  return 0;
}

// A return address may belong to the next line, or even the next function.
int read_register(unw_addr_space_t, unw_regnum_t number, unw_word_t* value, int, void* context) {
  const arch::Frame& frame = static_cast<Trial*>(context)->frame;
  *value = number == UNW_REG_IP                    ? frame.return_address - 1
           : number == UNW_REG_SP                  ? frame.stack_pointer
           : number == arch::kFramePointerRegister ? frame.frame_pointer
                                                   : 0;
  return 0;
}

// libunwind opens a pipe as it starts, for a use that we do not make of it. The descriptors belong
// to the program, so they are given back.
void start_without_pipe() {
  std::array<int, 2> ends = {-1, -1};
  os::syscall(SYS_pipe2, &ends, O_CLOEXEC);
  for (const int end : ends) os::syscall(SYS_close, end);
  arch::Frame nowhere{};
  step_with_libunwind(nowhere, nullptr, [](Address) { return false; });
  std::array<struct stat, 2> status{};
  for (const size_t end : {0, 1}) os::syscall(SYS_fstat, ends[end], &status[end]);
  if (!S_ISFIFO(status[0].st_mode) || status[0].st_ino != status[1].st_ino) return;
  for (const int end : ends) os::syscall(SYS_close, end);
}

bool open_library() {
  const bool in_use = dlopen(kLibrary, RTLD_LAZY | RTLD_NOLOAD) != nullptr;
  void* const library = dlopen(kLibrary, RTLD_NOW | RTLD_LOCAL);
  const auto bind = [&]<typename Function>(Function& function, const char* name) {
    function = reinterpret_cast<Function>(dlsym(library, name));
    return function != nullptr;
  };
  if (library == nullptr ||
      !bind(libunwind.create_space, MSGC_LIBUNWIND_PREFIX "create_addr_space") ||
      !bind(libunwind.init_remote, MSGC_LIBUNWIND_PREFIX "init_remote") ||
      !bind(libunwind.step, MSGC_LIBUNWIND_PREFIX "step") ||
      !bind(libunwind.get_register, MSGC_LIBUNWIND_PREFIX "get_reg") ||
      !bind(libunwind.search_table, MSGC_LIBUNWIND_PREFIX "dwarf_search_unwind_table")) {
    dlerror();  // or the program would find it
    return false;
  }
  unw_accessors_t accessors{};
  accessors.find_proc_info = find_entry;
  accessors.put_unwind_info = [](unw_addr_space_t, unw_proc_info_t*, void*) {};
  accessors.get_dyn_info_list_addr = [](unw_addr_space_t, unw_word_t*, void*) -> int {
    return -UNW_ENOINFO;
  };
  accessors.access_mem = read_memory;
  accessors.access_reg = read_register;
  libunwind.space = libunwind.create_space(&accessors, 0);
  if (libunwind.space != nullptr && !in_use) start_without_pipe();
  return libunwind.space != nullptr;
}

}  // namespace

Unwinder unwinder_state() { return state.load(std::memory_order_acquire); }

void load_unwinder() {
  // libc sets environ as it starts.
  if (environ == nullptr || _r_debug.r_state != r_debug::RT_CONSISTENT) return;
  Unwinder expected = Unwinder::unloaded;
  if (!state.compare_exchange_strong(expected, Unwinder::loading)) return;
  const int saved_errno = errno;
  const bool loaded = open_library();
  if (!loaded) os::warn("cannot load " MSGC_LIBUNWIND_SONAME ", so the report will have no stacks");
  state.store(loaded ? Unwinder::ready : Unwinder::missing, std::memory_order_release);
  errno = saved_errno;
}

Address unwinder_memory() { return address_of(libunwind.space); }

Unwound step_with_libunwind(arch::Frame& frame, const void* tables,
                            FunctionRef<bool(Address)> is_readable) {
  const int saved_errno = errno;
  Trial trial{frame, static_cast<const uint8_t*>(tables), is_readable};
  unw_cursor_t cursor;
  arch::Frame caller = frame;
  int result = libunwind.init_remote(&cursor, libunwind.space, &trial);
  if (result == 0) result = libunwind.step(&cursor);
  const auto get = [&](int number, Address& value) {
    return libunwind.get_register(&cursor, number, &value) == 0;
  };
  const bool stepped =
      result > 0 && get(UNW_REG_IP, caller.return_address) && get(UNW_REG_SP, caller.stack_pointer);
  if (stepped) get(arch::kFramePointerRegister, caller.frame_pointer);
  errno = saved_errno;
  if (!trial.has_entry) return Unwound::undescribed;
  if (!stepped) return result == 0 ? Unwound::outermost : Unwound::failed;
  // A call leaves its return address at the frame's end. A signal does not, and comes before the
  // instruction that it returns to. Only a signal can move to another stack.
  const Address last_word = caller.stack_pointer - sizeof(Address);
  if (!is_readable(last_word) || *pointer_to<const Address>(last_word) != caller.return_address) {
    ++caller.return_address;
  } else if (caller.stack_pointer <= frame.stack_pointer) {
    return Unwound::failed;
  }
  frame = caller;
  return Unwound::stepped;
}

}  // namespace msgc::report

#else

namespace msgc::report {

Unwinder unwinder_state() { return Unwinder::missing; }
void load_unwinder() {}
Address unwinder_memory() { return 0; }
Unwound step_with_libunwind(arch::Frame&, const void*, FunctionRef<bool(Address)>) {
  return Unwound::failed;
}

}  // namespace msgc::report

#endif
