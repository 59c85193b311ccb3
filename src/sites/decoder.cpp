#include "sites/decoder.h"

#include <bit>

#include "heap/size_class.h"
#include "os/diagnostics.h"
#include "os/memory/zone.h"

namespace msgc::sites {
namespace {

constexpr Address low_bits(Address value, unsigned bits) {
  return value & ((Address{1} << bits) - 1);
}

// The heap starts a GiB or more into its window, so a smaller number can only be an offset.
constexpr Address kSmallestCoded = kGiB >> -kLeastShift;

constexpr uint8_t kNoDigit = 0x10;
constexpr auto kDigitValues = [] {
  std::array<uint8_t, 256> values{};
  values.fill(kNoDigit);
  for (uint8_t digit = 0; digit < 10; ++digit) values['0' + digit] = digit;
  for (uint8_t letter = 0; letter < 6; ++letter)
    values['a' + letter] = values['A' + letter] = 10 + letter;
  return values;
}();

MSGC_INLINE uint8_t digit_at(Address place) { return kDigitValues[*pointer_to<uint8_t>(place)]; }

}  // namespace

const char* name_of(Form form) {
  constexpr std::array<const char*, kShifted> kFirstNames = {
      "split", "floating-point", "byte-swapped", "decimal", "hexadecimal", "offset"};
  if (form < kShifted) return kFirstNames[form];
  if (form == shifted_by(0) || form >= kTruncated) return "truncated";
  return form < kOffset ? "shifted" : "offset";
}

Decoder::Decoder(Range heap, FunctionRef<void(const Reading&)> on_reading,
                 FunctionRef<void(const Address*)> on_pointer)
    : heap_(heap),
      address_bits_(std::bit_width(heap.begin)),
      decoy_distance_(std::bit_ceil(heap.size())),
      on_reading_(on_reading),
      on_pointer_(on_pointer) {
  constexpr unsigned kBelow = os::kHeapWindowBits - kTopBits;
  const Address first = (heap.begin - decoy_distance_) >> kBelow;
  const Address last = (heap.begin + decoy_distance_) >> kBelow;
  for (Address piece = 0; piece < likely_shifts_.size(); ++piece) {
    for (int shift = 0; shift < kShiftsAtOnce; ++shift) {
      if (low_bits((piece >> shift) - first, kTopBits) <= last - first)
        likely_shifts_[piece] |= 1 << shift;
    }
  }
}

// A weak form has to land on a word, though the lowest bit may be a tag.
MSGC_INLINE bool Decoder::accepts(Form form, Address address) const {
  return (forms_ & bit_of(form)) != 0 && (!is_weak(form) || address % sizeof(Address) <= 1);
}

MSGC_INLINE void Decoder::try_address(Form form, Address address, Address distance) {
  if (address - heap_.begin < heap_.size() && accepts(form, address))
    on_reading_({form, address, distance, false});
}

// A run that is too short to tell the heap from its decoy stands for nothing.
MSGC_INLINE void Decoder::try_low_bits(Form form, Address value, unsigned bits) {
  const Address offset = low_bits(value - heap_.begin + decoy_distance_, bits);
  if (offset >= 2 * decoy_distance_ || (2 * decoy_distance_) >> bits != 0) [[likely]]
    return;
  const bool is_decoy = offset < decoy_distance_;
  if (accepts(form, value))
    on_reading_({form, heap_.begin + offset - (is_decoy ? 0 : decoy_distance_), 0, is_decoy});
}

MSGC_INLINE void Decoder::decode_offset(Address distance, Address place, Address holder) {
  if (distance + heap::kGranule < 2 * heap::kGranule) return;
  try_address(kOffset, place + distance, distance);
  if (holder != 0) try_address(kOffsetFromBlock, holder + distance, distance);
}

MSGC_INLINE void Decoder::decode_half(uint32_t half, Address place, Address holder) {
  if (half == 0) return;
  decode_offset(static_cast<int32_t>(half), place, holder);
  if (half < kSmallestCoded || !uses_any(kTruncated, kFormCount)) return;
#pragma GCC unroll 8
  for (int shift = 0; shift <= -kLeastShift; ++shift)
    try_low_bits(Form(kTruncated + shift), Address{half} << shift, 32 + shift);
}

// The upper digit has the address's top bit, which tells how wide the lower one is.
MSGC_INLINE void Decoder::decode_digits(Address low, Address high) {
  const unsigned digit_bits = address_bits_ - std::bit_width(high);
  if (digit_bits - 1 < 32) try_address(kSplit, (high << digit_bits) + low);
}

// These forms are also found halfway between words.
MSGC_INLINE void Decoder::decode_number(Address word) {
  decode_digits(low_bits(word, 32), word >> 32);
  try_address(kSwapped, __builtin_bswap64(word));
  const auto number = std::bit_cast<double>(word);
  if (word >> 52 == std::bit_cast<Address>(static_cast<double>(heap_.begin)) >> 52)
    try_address(kDouble, static_cast<Address>(number));
}

MSGC_INLINE void Decoder::decode_shifts(Address word) {
  uint64_t likely = 0;
#pragma GCC unroll 8
  for (int first = 0; first <= kMostShift - kLeastShift; first += kShiftsAtOnce) {
    const Address piece = std::rotr(word, kLeastShift + first + os::kHeapWindowBits - kTopBits);
    likely |= uint64_t{likely_shifts_[piece % likely_shifts_.size()]} << first;
  }
  for (likely &= forms_ >> kShifted & (bit_of(kOffset - kShifted) - 1); likely != 0;
       likely &= likely - 1) {
    const int shift = kLeastShift + std::countr_zero(likely);
    try_low_bits(shifted_by(shift), std::rotr(word, shift), os::kHeapWindowBits);
  }
}

MSGC_INLINE void Decoder::decode_word(Address word, Address place, Address holder) {
  if (word >= kSmallestCoded) {
    decode_number(word);
    decode_shifts(word);
  }
  decode_half(word, place, holder);
  if (word != static_cast<Address>(static_cast<int32_t>(word))) {
    decode_half(word >> 32, place + 4, holder);
    try_address(holder == 0 ? kOffsetFromRoot : kOffset, place + word, word);
  }
}

// An address has at least twelve digits, so they include an aligned group of four. It may start
// and end anywhere in a run of them.
void Decoder::decode_text(Range bytes) {
  constexpr unsigned kHexadecimalBits = 48;
  for (Address at = bytes.begin; at + 4 <= bytes.end; at += 4) {
    if ((digit_at(at) | digit_at(at + 1) | digit_at(at + 2) | digit_at(at + 3)) >= kNoDigit)
      continue;
    while (at > bytes.begin && digit_at(at - 1) != kNoDigit) --at;
    for (Address decimal = 0, hexadecimal = 0; at < bytes.end && digit_at(at) != kNoDigit; ++at) {
      decimal = digit_at(at) < 10 ? 10 * decimal + digit_at(at) : 0;
      hexadecimal = 16 * hexadecimal + digit_at(at);
      try_address(kDecimal, decimal);
      try_address(kHexadecimal, low_bits(hexadecimal, kHexadecimalBits));
      // The bytes may be listed in their order in memory.
      try_address(kHexadecimal, __builtin_bswap64(hexadecimal << (64 - kHexadecimalBits)));
    }
    at = align_down(at, 4);
  }
}

void Decoder::decode(Range bytes, Address place, Address holder) {
  MSGC_ASSERT(bytes.begin % sizeof(Address) == 0);
  const auto* const end = pointer_to<const Address>(align_down(bytes.end, sizeof(Address)));
  for (const auto* at = pointer_to<const Address>(bytes.begin); at < end; ++at, place += 8) {
    const Address word = *at;
    if (word == 0) continue;
    if (word - heap_.begin + heap_.size() < 2 * heap_.size()) on_pointer_(at);
    // The marker has seen to these, tagged or not.
    if (heap_.contains(low_bits(word, address_bits_))) continue;
    // Addresses elsewhere, and negated ones, come in runs of round numbers as the heap's do.
    if ((word >> 63 != 0 ? ~word : word) >> (address_bits_ - 1) == 1) continue;
    const Address linked = place + (word & ~Address{1});  // the low bit is a common tag
    if (word + heap::kUnitSize < 2 * heap::kUnitSize && linked % heap::kGranule == 0)
      try_address(linked < place ? kLinkBack : kLinkAhead, linked);
    Address& recent = recent_words_[word * 0x9e3779b97f4a7c15 >> 56];
    if (std::exchange(recent, word) == word) continue;
    decode_word(word, place, holder);
    if (at + 1 == end) continue;
    decode_number(word >> 32 | at[1] << 32);
    if (word >> 32 == 0) decode_digits(word, at[1]);
  }
  if (uses_any(kDecimal, kOffsetFromRoot)) decode_text(bytes);
}

}  // namespace msgc::sites
