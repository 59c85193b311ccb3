#include "cli/record.h"

#include <algorithm>
#include <charconv>
#include <map>
#include <nlohmann/json.hpp>

#include "cli/error.h"
#include "cli/files.h"
#include "report/format.h"

namespace msgc::cli {
namespace {

using Json = nlohmann::json;

constexpr size_t kMaxRecordBytes = size_t{256} << 20;
constexpr size_t kMaxFrames = 1024;

[[noreturn]] void damaged(const std::string& why) { throw Error("the record is damaged: " + why); }

// A value, and the name to blame if it is not what it should be.
struct Field {
  const Json& value;
  const char* name;

  void require(bool condition) const {
    if (!condition) damaged("\"" + std::string(name) + "\" has a bad value");
  }
  Field operator[](const char* key) const {
    require(value.is_object());
    const auto found = value.find(key);
    if (found == value.end()) damaged("\"" + std::string(key) + "\" is missing");
    return {*found, key};
  }
  std::vector<Field> items(size_t least = 0) const {
    require(value.is_array() && value.size() >= least);
    std::vector<Field> fields;
    for (const Json& item : value) fields.push_back({item, name});
    return fields;
  }
  uint64_t number() const {
    require(value.is_number_unsigned());
    return value.get<uint64_t>();
  }
  bool flag() const {
    require(value.is_boolean());
    return value.get<bool>();
  }
  Tally tally() const {
    const std::vector<Field> pair = items(2);
    return {pair[0].number(), pair[1].number()};
  }
  // Names are bytes, not always UTF-8, so the library writes the awkward ones as %XX.
  std::string text() const {
    require(value.is_string());
    const auto& encoded = value.get_ref<const std::string&>();
    std::string bytes;
    for (size_t at = 0; at < encoded.size(); ++at) {
      auto byte = static_cast<uint8_t>(encoded[at]);
      if (byte == '%') {
        require(at + 2 < encoded.size());
        const char* digits = &encoded[at + 1];
        require(std::from_chars(digits, digits + 2, byte, 16).ptr == digits + 2);
        at += 2;
      }
      bytes += static_cast<char>(byte);
    }
    return bytes;
  }
};

void check_envelope(std::string_view bytes) {
  using report::kRecordStart;
  if (bytes.empty()) throw Error("the file is empty, so it is not an msgc leak record");
  if (!kRecordStart.starts_with(bytes.substr(0, kRecordStart.size()))) {
    throw Error("not an msgc leak record, or its start is damaged");
  }
  const char* const end = bytes.data() + bytes.size();
  unsigned version = report::kRecordVersion;
  std::from_chars(bytes.data() + std::min(bytes.size(), kRecordStart.size()), end, version);
  if (version != report::kRecordVersion) {
    throw Error("the record has version " + std::to_string(version) +
                ", and this msgc reads version " + std::to_string(report::kRecordVersion));
  }
  const size_t key = bytes.rfind(report::kChecksumKey);
  if (key == std::string_view::npos || bytes.find('}', key) == std::string_view::npos) {
    throw Error("the record is cut off, or its end is damaged");
  }
  uint64_t stored = 0;
  std::from_chars(bytes.data() + key + report::kChecksumKey.size(), end, stored);
  report::Checksum checksum;
  checksum.add(bytes.substr(0, key));
  if (stored != checksum.value()) damaged("its checksum does not match");
}

// A plugin that was loaded twice is listed twice. Returns where each listed module went.
std::vector<size_t> read_modules(const Field& list, std::vector<Module>& modules) {
  std::vector<size_t> places;
  for (const Field& entry : list.items()) {
    const std::vector<Field> text = entry["text"].items(3);
    const Module module{entry["path"].text(), entry["build_id"].text(), text[0].number(),
                        text[1].number(), text[2].number()};
    entry["build_id"].require(module.build_id.find_first_not_of("0123456789abcdef") ==
                              std::string::npos);
    places.push_back(std::ranges::find(modules, module) - modules.begin());
    if (places.back() == modules.size()) modules.push_back(module);
  }
  return places;
}

std::vector<CallSite> read_stack(const Field& list, const std::vector<size_t>& module_places) {
  std::vector<CallSite> stack;
  for (const Field& frame : list.items()) {
    const std::vector<Field> pair = frame.items(2);
    frame.require(pair[0].number() < module_places.size() && stack.size() < kMaxFrames);
    stack.push_back({module_places[pair[0].number()], pair[1].number()});
  }
  return stack;
}

std::vector<Site> read_sites(const Field& list, const std::vector<size_t>& module_places) {
  std::vector<Site> sites;
  std::map<std::vector<CallSite>, size_t> by_stack;
  std::map<uint64_t, size_t> by_id;
  for (const Field& entry : list.items()) {
    const auto [found, is_new] =
        by_stack.try_emplace(read_stack(entry["stack"], module_places), sites.size());
    if (is_new) sites.emplace_back().stack = found->first;
    entry["id"].require(by_id.emplace(entry["id"].number(), found->second).second);
    Site& site = sites[found->second];
    site.direct += entry["direct"].tally();
    site.indirect += entry["indirect"].tally();
    site.freed += entry["freed"].tally();
    site.written += entry["written"].tally();
  }
  for (const Field& entry : list.items()) {
    Site& holder = sites[by_id[entry["id"].number()]];
    for (const Field& id : entry["holds"].items()) {
      // A site whose blocks have all turned up again is not listed.
      const auto held = by_id.find(id.number());
      if (held != by_id.end()) holder.holds.push_back(held->second);
    }
  }
  return sites;
}

}  // namespace

Record parse_record(std::string_view bytes) {
  check_envelope(bytes);
  const Json json = Json::parse(bytes, nullptr, /*allow_exceptions=*/false);
  if (json.is_discarded()) damaged("it is not valid JSON");
  const Field root{json, "record"};
  Record record;
  record.pid = root["pid"].number();
  for (const Field& word : root["command"].items()) record.command.push_back(word.text());
  record.elapsed_us = root["elapsed_us"].number();
  record.exited = root["exited"].flag();
  record.skip = root["skip"].text();
  record.has_stacks = root["has_stacks"].flag();
  record.hides_pointers = root["hides_pointers"].flag();
  record.sample_bytes = root["sample_bytes"].number();
  record.collections = root["collections"].number();
  record.skipped = root["skipped"].number();
  record.reclaimed_bytes = root["reclaimed_bytes"].number();
  record.peak_heap_bytes = root["peak_heap_bytes"].number();
  record.max_pause_us = root["max_pause_us"].number();
  record.allocated = root["allocated"].tally();
  record.watched = root["watched"].tally();
  for (const Field& moment : root["timeline"].items()) {
    const std::vector<Field> at = moment.items(5);
    record.timeline.push_back(
        {at[0].number(), at[1].number(), at[2].number(), at[3].number(), at[4].number()});
  }
  record.sites = read_sites(root["sites"], read_modules(root["modules"], record.modules));
  return record;
}

Record load_record(const std::string& path) {
  const std::string bytes = read_file(path, kMaxRecordBytes + 1);
  try {
    if (bytes.size() > kMaxRecordBytes && bytes.starts_with(report::kRecordStart)) {
      throw Error("the record is larger than the limit of 256 MiB");
    }
    return parse_record(bytes);
  } catch (const Error& error) {
    throw Error(path + ": " + error.what());
  }
}

}  // namespace msgc::cli
