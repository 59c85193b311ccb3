#include "os/cpu/call_chain.h"

#include <cstring>
#include <optional>
#include <span>

namespace msgc::os {
namespace {

// DWARF's numbers for the registers.
constexpr uint64_t kFramePointer = 6;
constexpr uint64_t kStackPointer = 7;

class Reader {
 public:
  explicit Reader(Address start) : next_(start) {}

  Address position() const { return next_; }
  void skip(size_t bytes) { next_ += bytes; }

  template <typename T>
  T take() {
    T value;
    std::memcpy(&value, pointer_to(std::exchange(next_, next_ + sizeof value)), sizeof value);
    return value;
  }
  // Seven bits to a byte. This also passes over a signed one.
  uint64_t take_number() {
    uint64_t number = 0;
    for (unsigned shift = 0;; shift += 7) {
      const auto byte = take<uint8_t>();
      number |= uint64_t{byte & 0x7fU} << (shift % 64);
      if (byte < 0x80) return number;
    }
  }

 private:
  Address next_;
};

// The caller's stack pointer is `base` plus `offset`, and the return address lies just below it.
// Every function starts in this state.
struct FrameRule {
  uint64_t base = kStackPointer;
  uint64_t offset = 8;
  uint64_t frame_pointer_below = 0;  // where the caller's is saved; 0 if it is unchanged
};

// Follows a function's instructions to the unwinder as far as its first `extent` bytes of code.
std::optional<FrameRule> rule_at(Reader program, Address end, size_t extent) {
  FrameRule rule;
  std::optional<FrameRule> remembered;
  for (size_t done = 0; program.position() < end && done < extent;) {
    const auto code = program.take<uint8_t>();
    const unsigned operand = code & 0x3f;
    switch (code < 0x40 ? code : code - operand) {
      case 0x00:  // DW_CFA_nop
        break;
      case 0x40:  // DW_CFA_advance_loc, and its longer forms
        done += operand;
        break;
      case 0x02:
        done += program.take<uint8_t>();
        break;
      case 0x03:
        done += program.take<uint16_t>();
        break;
      case 0x80:  // DW_CFA_offset
        if (const uint64_t words = program.take_number(); operand == kFramePointer)
          rule.frame_pointer_below = 8 * words;
        break;
      case 0xc0:  // DW_CFA_restore
        if (operand == kFramePointer) rule.frame_pointer_below = 0;
        break;
      case 0x0a:  // DW_CFA_remember_state
        if (std::exchange(remembered, rule)) return {};
        break;
      case 0x0b:  // DW_CFA_restore_state
        if (!remembered) return {};
        rule = *std::exchange(remembered, std::nullopt);
        break;
      case 0x0c:  // DW_CFA_def_cfa
        rule.base = program.take_number();
        rule.offset = program.take_number();
        break;
      case 0x0d:  // DW_CFA_def_cfa_register
        rule.base = program.take_number();
        break;
      case 0x0e:  // DW_CFA_def_cfa_offset
        rule.offset = program.take_number();
        break;
      case 0x2e:  // DW_CFA_GNU_args_size
        program.take_number();
        break;
      default:
        return {};
    }
  }
  if (rule.base != kStackPointer && rule.base != kFramePointer) return {};
  return rule;
}

struct Function {
  Range code;
  std::optional<FrameRule> rule;
};

// The function whose code `next` follows a byte of.
Function function_before(Address next, Address tables) {
  struct Entry {
    int32_t code;
    int32_t description;
  };
  // Version 1 with 32-bit fields, as every linker writes it.
  constexpr uint32_t kHeader = 0x3b031b01;
  Reader header(tables);
  if (header.take<uint32_t>() != kHeader) return {};
  header.skip(4);
  const auto count = header.take<uint32_t>();
  const std::span entries(pointer_to<const Entry>(header.position()), count);
  const auto after = std::ranges::lower_bound(
      entries, next, {}, [&](const Entry& entry) -> Address { return tables + entry.code; });
  if (after == entries.begin()) return {};

  const Address start = tables + after[-1].code;
  Reader description(tables + after[-1].description);
  const auto length = description.take<uint32_t>();
  const Address end = description.position() + length;
  description.skip(4);
  const Address place = description.position();
  if (place + description.take<int32_t>() != start) return {};
  const Range code{start, start + description.take<uint32_t>()};
  if (!code.contains(next - 1)) return {};
  description.skip(description.take_number());
  return {code, rule_at(description, end, next - start)};
}

}  // namespace

CallChain::CallChain(const ucontext_t& context, Address tables) {
  Address next = context.uc_mcontext.gregs[REG_RIP];
  Address stack_pointer = context.uc_mcontext.gregs[REG_RSP];
  Address frame_pointer = context.uc_mcontext.gregs[REG_RBP];
  for (Range& code : functions_) {
    constexpr size_t kLargestFrame = 4 * kKiB;
    const Function function = tables != 0 ? function_before(next, tables) : Function{};
    code = function.code;
    if (!function.rule) return;
    const FrameRule rule = *function.rule;
    const Address top = (rule.base == kStackPointer ? stack_pointer : frame_pointer) + rule.offset;
    if (top - stack_pointer > kLargestFrame) return;
    next = *pointer_to<Address>(top - 8);
    if (rule.frame_pointer_below != 0)
      frame_pointer = *pointer_to<Address>(top - rule.frame_pointer_below);
    stack_pointer = top;
  }
}

}  // namespace msgc::os
