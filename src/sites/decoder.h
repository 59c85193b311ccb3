// Reading bytes as addresses in other forms than a pointer's.
//
// Most codings keep a run of an address's low bits together, so one test of that run at each shift
// serves whatever tags or other fields lie around it. The rest are decoded one by one. Ordinary
// data decodes to addresses too; it is for the caller to tell the two apart.
#pragma once

#include <array>

#include "base/base.h"

namespace msgc::sites {

inline constexpr int kLeastShift = -4;  // to the left; these bits are the same in every block
inline constexpr int kMostShift = 26;

enum Form : uint8_t {
  // These keep so many bits that ordinary data seldom decodes to a given block.
  kSplit,  // two digits, each in 32 or 64 bits, the lower first
  kDouble,
  kSwapped,  // in the other order of bytes
  kDecimal,
  kHexadecimal,
  kOffsetFromRoot,  // relative to its own place, which is outside the heap
  kShifted,         // the first of one for each shift
  // These are weak.
  kOffset = kShifted + kMostShift - kLeastShift + 1,  // relative to its own place
  kOffsetFromBlock,                                   // to the start of the block that it is in
  kLinkBack,  // an offset to the very start of a slot nearby, which a list repeats in each node
  kLinkAhead,
  kTruncated,  // 32 bits; the first of one for each shift to the right
  kFormCount = kTruncated - kLeastShift + 1,
};

// A bit for each.
using Forms = uint64_t;
constexpr Forms bit_of(unsigned form) { return Forms{1} << form; }
constexpr Form shifted_by(int bits) { return Form(kShifted + bits - kLeastShift); }

constexpr bool is_weak(Form form) { return form >= kOffset; }
// As in "shifted pointers".
const char* name_of(Form form);

struct Reading {
  Form form;
  Address address;   // in the heap
  Address distance;  // that was stored, for kOffset and kOffsetFromBlock
  // The bytes stand for an address a round distance before this one, where there is no block.
  bool is_decoy;
};

class Decoder : Pinned {
 public:
  // `on_pointer` gets the place of each word that is a plain pointer to the heap, or near it.
  Decoder(Range heap, FunctionRef<void(const Reading&)> on_reading,
          FunctionRef<void(const Address*)> on_pointer);

  void use_only(Forms forms) { forms_ = forms; }

  // The `bytes` are a copy of those at `place`, which is in the block that starts at `holder`, or
  // outside the heap if that is 0.
  void decode(Range bytes, Address place, Address holder);

 private:
  static constexpr int kTopBits = 9;
  static constexpr int kShiftsAtOnce = 6;

  bool accepts(Form form, Address address) const;
  void decode_shifts(Address word);
  void decode_word(Address word, Address place, Address holder);
  void decode_digits(Address low, Address high);
  void decode_number(Address word);
  void decode_half(uint32_t half, Address place, Address holder);
  void decode_offset(Address distance, Address place, Address holder);
  void decode_text(Range bytes);
  bool uses_any(Form first, Form end) const {
    return (forms_ & (bit_of(end) - bit_of(first))) != 0;
  }
  void try_address(Form form, Address address, Address distance = 0);
  void try_low_bits(Form form, Address value, unsigned bits);

  const Range heap_;
  const unsigned address_bits_;
  const Address decoy_distance_;
  const FunctionRef<void(const Reading&)> on_reading_;
  const FunctionRef<void(const Address*)> on_pointer_;
  Forms forms_ = ~Forms{0};
  // For a piece of a word: the shifts at which it has the top bits of a run that is worth trying.
  std::array<uint8_t, 1 << (kTopBits + kShiftsAtOnce - 1)> likely_shifts_{};
  std::array<Address, 256> recent_words_{};  // a repeated word says nothing new
};

}  // namespace msgc::sites
