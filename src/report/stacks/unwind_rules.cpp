#include "report/stacks/unwind_rules.h"

#include <atomic>

#include "os/diagnostics.h"

#if __has_include(<libunwind-x86_64.h>)

#include <dlfcn.h>
#include <libunwind-x86_64.h>
#include <link.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cstring>

#include "os/file.h"

namespace msgc::report {
namespace {

constexpr const char* kLibrary = "libunwind-x86_64.so.8";

constinit std::atomic<Unwinder> state{Unwinder::unloaded};

constinit struct {
  decltype(&unw_create_addr_space) create_space;
  decltype(&unw_init_remote) init_remote;
  decltype(&unw_step) step;
  decltype(&unw_get_reg) get_register;
  int (*search_table)(unw_addr_space_t, unw_word_t, unw_dyn_info_t*, unw_proc_info_t*, int, void*);
  unw_addr_space_t space;
} libunwind{};

// A symbolic word is a symbol plus a small offset, packed where no real address can be. Each read
// of a symbolic address makes a new symbol.
enum Symbol : unsigned { kStack, kFrame, kOtherRegister, kFirstRead };
constexpr unw_word_t kSymbolic = unw_word_t{1} << 56;
constexpr unw_word_t kBias = unw_word_t{1} << 31;

constexpr unw_word_t word_for(uint64_t symbol) { return kSymbolic + (symbol << 32) + kBias; }
constexpr uint64_t symbol_in(unw_word_t word) { return (word - kSymbolic) >> 32; }
constexpr int32_t offset_in(unw_word_t word) { return static_cast<int32_t>(word - kBias); }

struct Trial {
  Address instruction;
  const uint8_t* tables;
  bool has_entry = false;
  unsigned symbols = kFirstRead;
  std::array<unw_word_t, 24> read_from{};  // by symbol

  // The address that `word`, less its offset, was read from; 0 if it was not read.
  unw_word_t source_of(unw_word_t word) const {
    return symbol_in(word) < symbols ? read_from[symbol_in(word)] : 0;
  }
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
  Trial& trial = *static_cast<Trial*>(context);
  if (address >= 4096 && address < kSymbolic / 2) {
    std::memcpy(value, pointer_to(address), sizeof *value);  // the tables themselves
    return 0;
  }
  unsigned symbol = kFirstRead;
  while (symbol < trial.symbols && trial.read_from[symbol] != address) ++symbol;
  if (symbol == trial.read_from.size()) return -UNW_EINVAL;
  if (symbol == trial.symbols) trial.read_from[trial.symbols++] = address;
  *value = word_for(symbol);
  return 0;
}

int read_register(unw_addr_space_t, unw_regnum_t number, unw_word_t* value, int, void* context) {
  const Symbol symbol = number == UNW_X86_64_RSP   ? kStack
                        : number == UNW_X86_64_RBP ? kFrame
                                                   : kOtherRegister;
  *value = number == UNW_X86_64_RIP ? static_cast<Trial*>(context)->instruction : word_for(symbol);
  return 0;
}

UnwindRule rule_from(const Trial& trial, unw_word_t stack, unw_word_t frame, unw_word_t caller) {
  const auto sum_for = [&](unw_word_t word) -> UnwindRule::Sum {
    const uint64_t symbol = symbol_in(word);
    if (symbol == kStack) return {offset_in(word), UnwindRule::kStackPointer};
    if (symbol == kFrame) return {offset_in(word), UnwindRule::kFramePointer};
    if (symbol != symbol_in(stack) || trial.source_of(stack) == 0) return {};
    return {offset_in(word), UnwindRule::kLoaded};
  };
  const UnwindRule rule = {sum_for(trial.source_of(stack)), sum_for(stack),
                           sum_for(trial.source_of(caller)), sum_for(trial.source_of(frame))};
  const bool loads = rule.stack_pointer.base == UnwindRule::kLoaded;
  const bool whole = rule.stack_pointer.base != UnwindRule::kNone &&
                     loads == (rule.load.base != UnwindRule::kNone);
  return whole ? rule : UnwindRule{};
}

// libunwind opens a pipe as it starts, for a use that we do not make of it. The descriptors belong
// to the program, so they are given back.
void start_without_pipe() {
  std::array<int, 2> ends = {-1, -1};
  os::syscall(SYS_pipe2, &ends, O_CLOEXEC);
  for (const int end : ends) os::syscall(SYS_close, end);
  find_unwind_rule(0, nullptr);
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
  if (library == nullptr || !bind(libunwind.create_space, "_Ux86_64_create_addr_space") ||
      !bind(libunwind.init_remote, "_Ux86_64_init_remote") ||
      !bind(libunwind.step, "_Ux86_64_step") || !bind(libunwind.get_register, "_Ux86_64_get_reg") ||
      !bind(libunwind.search_table, "_Ux86_64_dwarf_search_unwind_table")) {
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
  if (!loaded) os::warn("cannot load libunwind-x86_64.so.8, so the report will have no stacks");
  state.store(loaded ? Unwinder::ready : Unwinder::missing, std::memory_order_release);
  errno = saved_errno;
}

Address unwinder_memory() { return address_of(libunwind.space); }

UnwindRule find_unwind_rule(Address instruction, const void* tables) {
  const int saved_errno = errno;
  Trial trial{instruction, static_cast<const uint8_t*>(tables)};
  unw_cursor_t cursor;
  unw_word_t stack = 0, frame = 0, caller = 0;
  const bool stepped = libunwind.init_remote(&cursor, libunwind.space, &trial) == 0 &&
                       libunwind.step(&cursor) > 0 &&
                       libunwind.get_register(&cursor, UNW_X86_64_RSP, &stack) == 0 &&
                       libunwind.get_register(&cursor, UNW_X86_64_RIP, &caller) == 0;
  if (stepped) libunwind.get_register(&cursor, UNW_X86_64_RBP, &frame);
  errno = saved_errno;
  if (trial.has_entry) return stepped ? rule_from(trial, stack, frame, caller) : UnwindRule{};
  // Code without tables can only be crossed by its frame pointer.
  constexpr auto kBase = UnwindRule::kFramePointer;
  return {{}, {16, kBase}, {8, kBase}, {0, kBase}};
}

}  // namespace msgc::report

#else

namespace msgc::report {

Unwinder unwinder_state() { return Unwinder::missing; }
void load_unwinder() {}
Address unwinder_memory() { return 0; }
UnwindRule find_unwind_rule(Address, const void*) { return {}; }

}  // namespace msgc::report

#endif
