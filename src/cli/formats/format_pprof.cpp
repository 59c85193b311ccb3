// The field numbers are those of profile.proto, in Google's pprof. Repeated fields may come in any
// order, so each string, function and location is written when it is first needed.

#define ZLIB_CONST
#include <zlib.h>

#include <array>

#include "cli/error.h"
#include "cli/formats/formats.h"
#include "cli/names/demangle.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

class Gzip final : public Sink {
 public:
  explicit Gzip(Sink& out) : out_(out) {
    constexpr int kWindowBitsWithHeader = 15 + 16, kMemoryLevel = 8;
    if (deflateInit2(&stream_, Z_BEST_SPEED, Z_DEFLATED, kWindowBitsWithHeader, kMemoryLevel,
                     Z_DEFAULT_STRATEGY) != Z_OK) {
      throw Error("there is no memory to compress the profile");
    }
  }
  Gzip(const Gzip&) = delete;
  ~Gzip() { deflateEnd(&stream_); }

  void finish() {
    flush();
    compress(Z_FINISH);
  }

 private:
  void write(std::string_view bytes) override {
    stream_.next_in = reinterpret_cast<const Bytef*>(bytes.data());
    stream_.avail_in = bytes.size();
    compress(Z_NO_FLUSH);
  }

  void compress(int mode) {
    std::array<char, 1 << 14> buffer;
    do {
      stream_.next_out = reinterpret_cast<Bytef*>(buffer.data());
      stream_.avail_out = buffer.size();
      deflate(&stream_, mode);
      out_ << std::string_view(buffer.data(), buffer.size() - stream_.avail_out);
    } while (stream_.avail_out == 0);
  }

  Sink& out_;
  z_stream stream_{};
};

std::string varint(uint64_t number) {
  std::string bytes;
  for (; number >= 0x80; number >>= 7) bytes += static_cast<char>(number | 0x80);
  return bytes += static_cast<char>(number);
}

std::string field(uint64_t tag, uint64_t number) { return varint(tag << 3) + varint(number); }

std::string field(uint64_t tag, std::string_view bytes) {
  return (varint(tag << 3 | 2) + varint(bytes.size())).append(bytes);
}

// Fields that are numbered from 1, and are all numbers.
std::string message(std::initializer_list<uint64_t> numbers) {
  std::string bytes;
  uint64_t tag = 0;
  for (const uint64_t number : numbers) bytes += field(++tag, number);
  return bytes;
}

class Profile {
 public:
  Profile(const Findings& findings, Sink& out) : findings_(findings), out_(out) {}

  void write() {
    const Record& record = findings_.record;
    string_index("");
    out_ << field(kSampleType, message({string_index("leaked_objects"), string_index("count")}));
    for (const char* type : kByMeasure) {
      out_ << field(kSampleType, message({string_index(type), string_index("bytes")}));
    }
    const Measure usual = findings_.leaks.empty() ? Measure::reachable : Measure::leaked;
    const char* const shown = kByMeasure[static_cast<size_t>(findings_.measure.value_or(usual))];
    out_ << field(kDefaultSampleType, string_index(shown)) << field(kTime, 1000 * record.written_us)
         << field(kDuration, 1000 * record.elapsed_us);

    add_program();
    std::vector<Tally> leaked(record.accounts.size());
    for (const Finding& leak : findings_.leaks)
      leaked[leak.account - record.accounts.data()] += leak.tally;
    for (size_t index = 0; index < leaked.size(); ++index)
      add(record.accounts[index], leaked[index]);
  }

 private:
  enum Tag : uint64_t {
    kSampleType = 1,
    kSample = 2,
    kMapping = 3,
    kLocation = 4,
    kFunction = 5,
    kString = 6,
    kTime = 9,
    kDuration = 10,
    kDefaultSampleType = 14,
  };
  static constexpr std::array kByMeasure = {"leaked_space", "reachable_space", "growth_space"};

  // pprof takes the first mapping for the program. Older records do not name it.
  void add_program() {
    const Record& record = findings_.record;
    const auto program = std::ranges::find_if(record.modules, [&](const ModuleImage& module) {
      if (!record.program.empty()) return module.path == record.program;
      return file_name(module.path).find(".so") == std::string_view::npos;
    });
    if (program != record.modules.end()) {
      mapping_id(program - record.modules.begin());
    } else if (!record.command.empty()) {
      mappings_.emplace(SIZE_MAX, 1);
      out_ << field(kMapping,
                    message({1, 0, 0, 0, string_index(printable(record.command.front()))}));
    }
  }

  void add(const StackAccount& account, const Tally& leaked) {
    if (leaked.empty() && account.reachable.empty() && account.growth() == 0) return;
    std::string locations;
    for (const Call& call : account.stack) locations += varint(location_id(call));
    const std::string values = varint(leaked.objects) + varint(leaked.bytes) +
                               varint(account.reachable.bytes) + varint(account.growth());
    out_ << field(kSample, field(1, locations) + field(2, values));
  }

  uint64_t string_index(std::string_view text) {
    const auto [entry, is_new] = strings_.emplace(text, strings_.size());
    if (is_new) out_ << field(kString, text);
    return entry->second;
  }

  // The flags say that the names are all here, so that pprof does not look for the files.
  uint64_t mapping_id(size_t index) {
    const auto [entry, is_new] = mappings_.emplace(index, mappings_.size() + 1);
    if (!is_new) return entry->second;
    const ModuleImage& module = findings_.record.modules[index];
    const uint64_t start = made_up_base(index) + module.text_address;
    out_ << field(kMapping, message({entry->second, start, start + module.text_size,
                                     module.text_offset, string_index(printable(module.path)),
                                     string_index(module.build_id), 1, 1, 1, 1}));
    return entry->second;
  }

  uint64_t function_id(const SourceFrame& frame) {
    const auto [entry, is_new] =
        functions_.emplace(std::pair(frame.function, frame.file), functions_.size() + 1);
    if (!is_new) return entry->second;
    out_ << field(kFunction, message({entry->second, string_index(shorten(frame.function)),
                                      string_index(frame.symbol), string_index(frame.file)}));
    return entry->second;
  }

  uint64_t location_id(const Call& call) {
    const auto [entry, is_new] = locations_.emplace(call, locations_.size() + 1);
    if (!is_new) return entry->second;
    std::string location =
        message({entry->second, mapping_id(call.module), made_up_base(call.module) + call.address});
    for (const SourceFrame& frame : findings_.frames_at(call)) {
      if (!frame.function.empty()) location += field(4, message({function_id(frame), frame.line}));
    }
    out_ << field(kLocation, location);
    return entry->second;
  }

  const Findings& findings_;
  Sink& out_;
  std::map<std::string, uint64_t> strings_;
  std::map<size_t, uint64_t> mappings_;
  std::map<std::pair<std::string_view, std::string_view>, uint64_t> functions_;
  std::map<Call, uint64_t> locations_;
};

}  // namespace

void write_pprof(const Findings& findings, Sink& out) {
  Gzip gzip(out);
  Profile(findings, gzip).write();
  gzip.finish();
}

}  // namespace msgc::cli
