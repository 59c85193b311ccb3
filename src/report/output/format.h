// What the writer and the reader of a leak record agree on. docs/leak-records.md has the fields.
#pragma once

#include <cstdint>
#include <string_view>

namespace msgc::report {

// Raised only by a change that older readers would misread; added fields do not count.
inline constexpr unsigned kRecordVersion = 1;

// A record is one JSON object. It opens with kRecordStart and the version, and its last member is
// kChecksumKey and the checksum of every byte before that.
inline constexpr std::string_view kRecordStart = R"({"format":"msgc-record","version":)";
inline constexpr std::string_view kChecksumKey = R"("checksum":)";

// A new run renames the record that it finds to this, and the ones before to the same with .2 and
// .3.
inline constexpr std::string_view kPreviousSuffix = ".previous";

// 32-bit FNV-1a.
class Checksum {
 public:
  constexpr void add(std::string_view bytes) {
    for (const char byte : bytes) value_ = (value_ ^ static_cast<uint8_t>(byte)) * 16777619;
  }
  constexpr uint32_t value() const { return value_; }

 private:
  uint32_t value_ = 2166136261;
};

}  // namespace msgc::report
