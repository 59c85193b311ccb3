// The formats are those of the Linux Standard Base (.eh_frame_hdr and .eh_frame) and of DWARF (call
// frame instructions).
#include "os/unwind/frame_rule.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <span>
#include <string_view>

namespace msgc::os {
namespace {

using arch::kFramePointerRegister;
using arch::kReturnAddressRegister;
using arch::kStackPointerRegister;

constexpr int64_t kWord = sizeof(Address);

// Encodings of addresses: the low four bits give the width, and the others what it is relative to.
constexpr uint8_t kUnsigned32 = 0x03;
constexpr uint8_t kRelativeToItself32 = 0x1b;
constexpr uint8_t kRelativeToTables32 = 0x3b;

struct Reader {
  Address at;

  template <typename T>
  T take() {
    T value;
    std::memcpy(&value, pointer_to(std::exchange(at, at + sizeof value)), sizeof value);
    return value;
  }
  // A number in groups of seven bits, the lowest first.
  int64_t take_number(bool is_signed = false) {
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 63; shift += 7) {
      const auto group = take<uint8_t>();
      value |= uint64_t{group & 0x7fU} << shift;
      if ((group & 0x80) != 0) continue;
      if (is_signed && (group & 0x40) != 0) value |= ~uint64_t{0} << (shift + 7);
      break;
    }
    return static_cast<int64_t>(value);
  }
  void skip_sized() {
    const int64_t size = take_number();
    at += size;
  }
};

// A row of the table that the instructions describe. Offsets are in bytes from the frame's end.
struct Row {
  uint64_t base_register = kStackPointerRegister;
  int64_t size = kWord;
  int64_t frame_pointer = 0;  // 0 if it is not saved
  int64_t return_address = -kWord;
  bool understood = true;
};

// Runs call frame instructions until they have passed the wanted offset in the function.
class Interpreter {
 public:
  explicit Interpreter(size_t wanted) : wanted_(wanted) {}

  void run(Range instructions) {
    for (Reader code{instructions.begin}; code.at < instructions.end && !is_done();) execute(code);
  }
  void keep_initial_row() { initial_ = row_; }

  std::optional<FrameRule> rule() const {
    const bool from_frame_pointer = row_.base_register == kFramePointerRegister;
    if (failed_ || !row_.understood || row_.return_address != -kWord || row_.size < kWord ||
        row_.frame_pointer > 0 || row_.size % kWord != 0 ||
        (!from_frame_pointer && row_.base_register != kStackPointerRegister)) {
      return {};
    }
    return FrameRule{static_cast<uint32_t>(row_.size / kWord), from_frame_pointer,
                     static_cast<uint32_t>(-row_.frame_pointer / kWord)};
  }

 private:
  bool is_done() const { return failed_ || offset_ > wanted_; }

  void save(uint64_t saved, int64_t words) {
    if (saved == kFramePointerRegister) row_.frame_pointer = -words * kWord;
    if (saved == kReturnAddressRegister) row_.return_address = -words * kWord;
  }
  void restore(uint64_t saved) {
    if (saved == kFramePointerRegister) row_.frame_pointer = initial_.frame_pointer;
    if (saved == kReturnAddressRegister) row_.return_address = initial_.return_address;
  }
  void lose(uint64_t lost) {
    if (lost == kFramePointerRegister || lost == kReturnAddressRegister) row_.understood = false;
  }

  void execute(Reader& code) {
    const auto operation = code.take<uint8_t>();
    const unsigned operand = operation & 0x3f;
    switch (operation >> 6) {
      case 1:  // advance_loc
        offset_ += operand;
        return;
      case 2:  // offset
        return save(operand, code.take_number());
      case 3:  // restore
        return restore(operand);
      default:
        return execute_extended(operation, code);
    }
  }

  void execute_extended(uint8_t operation, Reader& code) {
    switch (operation) {
      case 0x00:  // nop
        break;
      case 0x02:  // advance_loc1, 2 and 4
        offset_ += code.take<uint8_t>();
        break;
      case 0x03:
        offset_ += code.take<uint16_t>();
        break;
      case 0x04:
        offset_ += code.take<uint32_t>();
        break;
      case 0x07:  // undefined
        lose(code.take_number());
        break;
      case 0x09:  // register
        lose(code.take_number());
        code.take_number();
        break;
      case 0x0a:  // remember_state
        failed_ = depth_ == remembered_.size();
        if (!failed_) remembered_[depth_++] = row_;
        break;
      case 0x0b:  // restore_state
        failed_ = depth_ == 0;
        if (!failed_) row_ = remembered_[--depth_];
        break;
      case 0x0c:  // def_cfa
        row_.base_register = code.take_number();
        row_.size = code.take_number();
        break;
      case 0x0d:  // def_cfa_register
        row_.base_register = code.take_number();
        break;
      case 0x0e:  // def_cfa_offset
        row_.size = code.take_number();
        break;
      case 0x2e:  // GNU_args_size
        code.take_number();
        break;
      default:  // expressions, and what compilers do not emit for ordinary functions
        failed_ = true;
    }
  }

  size_t wanted_;
  size_t offset_ = 0;
  Row row_;
  Row initial_;
  std::array<Row, 4> remembered_;
  size_t depth_ = 0;
  bool failed_ = false;
};

// The description of the last function that starts at or before `instruction`; or 0.
Address find_description(Address instruction, Address tables) {
  struct Entry {
    int32_t function;
    int32_t description;
  };
  Reader header{tables};
  constexpr std::array<uint8_t, 4> kUsualHeader{1, kRelativeToItself32, kUnsigned32,
                                                kRelativeToTables32};
  if (header.take<std::array<uint8_t, 4>>() != kUsualHeader) return 0;
  header.take<int32_t>();
  const auto count = header.take<uint32_t>();
  const std::span entries(pointer_to<const Entry>(header.at), count);
  const auto after = std::partition_point(entries.begin(), entries.end(), [&](const Entry& entry) {
    return tables + entry.function <= instruction;
  });
  return after == entries.begin() ? 0 : tables + (after - 1)->description;
}

// The instructions of a record that several functions share, if it has the usual parameters.
std::optional<Range> common_instructions(Address record) {
  Reader reader{record};
  const auto length = reader.take<uint32_t>();
  const Address end = reader.at + length;
  if (reader.take<uint32_t>() != 0 || reader.take<uint8_t>() != 1) return {};
  const std::string_view extras(pointer_to<const char>(reader.at));
  reader.at += extras.size() + 1;
  if ((extras != "zR" && extras != "zPLR") || reader.take_number() != 1 ||
      reader.take_number(true) != -kWord || reader.take<uint8_t>() != kReturnAddressRegister) {
    return {};
  }
  reader.skip_sized();
  // In both, the last of the extras says how functions' addresses are encoded.
  if (*pointer_to<const uint8_t>(reader.at - 1) != kRelativeToItself32) return {};
  return Range{reader.at, end};
}

}  // namespace

std::optional<FunctionShape> find_function_shape(Address instruction, const void* tables) {
  Reader reader{tables != nullptr ? find_description(instruction, address_of(tables)) : 0};
  if (reader.at == 0) return {};
  const auto length = reader.take<uint32_t>();
  if (length == UINT32_MAX) return {};
  const Address end = reader.at + length;
  const Address link = reader.at;
  const std::optional<Range> common = common_instructions(link - reader.take<uint32_t>());
  if (!common) return {};
  const Address field = reader.at;
  const Address function = field + reader.take<int32_t>();
  const auto code_bytes = reader.take<uint32_t>();
  if (instruction - function >= code_bytes) return {};
  reader.skip_sized();

  Interpreter interpreter(instruction - function);
  interpreter.run(*common);
  interpreter.keep_initial_row();
  interpreter.run({reader.at, end});
  const std::optional<FrameRule> rule = interpreter.rule();
  if (!rule) return {};
  return FunctionShape{function, code_bytes, *rule};
}

}  // namespace msgc::os
