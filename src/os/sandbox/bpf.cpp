#include "os/sandbox/bpf.h"

#include <array>
#include <cstring>
#include <optional>

namespace msgc::os {
namespace {

using Scratch = std::array<uint32_t, BPF_MEMWORDS>;

std::optional<uint32_t> load(const sock_filter& step, const seccomp_data& call,
                             const Scratch& scratch) {
  uint32_t word = 0;
  switch (BPF_MODE(step.code)) {
    case BPF_IMM:
      return step.k;
    case BPF_LEN:
      return sizeof call;
    case BPF_MEM:
      return scratch[step.k % BPF_MEMWORDS];
    case BPF_ABS:
      if (step.k > sizeof call - sizeof word) return {};
      std::memcpy(&word, pointer_to(address_of(&call) + step.k), sizeof word);
      return word;
    default:
      return {};
  }
}

std::optional<uint32_t> compute(unsigned operation, uint32_t left, uint32_t right) {
  switch (operation) {
    case BPF_ADD:
      return left + right;
    case BPF_SUB:
      return left - right;
    case BPF_MUL:
      return left * right;
    case BPF_DIV:
      return right != 0 ? std::optional(left / right) : std::nullopt;
    case BPF_AND:
      return left & right;
    case BPF_OR:
      return left | right;
    case BPF_XOR:
      return left ^ right;
    case BPF_LSH:
      return left << (right % 32);
    case BPF_RSH:
      return left >> (right % 32);
    case BPF_NEG:
      return 0 - left;
    default:
      return {};
  }
}

uint32_t jump_distance(const sock_filter& step, uint32_t left, uint32_t right) {
  switch (BPF_OP(step.code)) {
    case BPF_JEQ:
      return left == right ? step.jt : step.jf;
    case BPF_JGT:
      return left > right ? step.jt : step.jf;
    case BPF_JGE:
      return left >= right ? step.jt : step.jf;
    case BPF_JSET:
      return (left & right) != 0 ? step.jt : step.jf;
    default:
      return step.k;
  }
}

}  // namespace

uint32_t run_filter(std::span<const sock_filter> filter, const seccomp_data& call) {
  uint32_t accumulator = 0;
  uint32_t index = 0;
  Scratch scratch{};
  for (size_t next = 0; next < filter.size(); ++next) {
    const sock_filter& step = filter[next];
    const unsigned kind = BPF_CLASS(step.code);
    const uint32_t operand = BPF_SRC(step.code) == BPF_X ? index : step.k;
    if (kind == BPF_RET) return BPF_RVAL(step.code) == BPF_A ? accumulator : step.k;
    if (kind == BPF_JMP) {
      next += jump_distance(step, accumulator, operand);
    } else if (kind == BPF_ST || kind == BPF_STX) {
      scratch[step.k % BPF_MEMWORDS] = kind == BPF_ST ? accumulator : index;
    } else if (kind == BPF_MISC) {
      accumulator = index = BPF_MISCOP(step.code) == BPF_TAX ? accumulator : index;
    } else {
      const auto value = kind == BPF_ALU ? compute(BPF_OP(step.code), accumulator, operand)
                                         : load(step, call, scratch);
      if (!value) break;
      (kind == BPF_LDX ? index : accumulator) = *value;
    }
  }
  return SECCOMP_RET_KILL_THREAD;
}

}  // namespace msgc::os
