#include "cli/records/reader.h"

#include <simdjson.h>
#include <sys/stat.h>

#include <algorithm>
#include <charconv>
#include <functional>
#include <thread>
#include <unordered_map>

#include "cli/error.h"
#include "cli/files.h"
#include "cli/records/arithmetic.h"

namespace msgc::cli {
namespace {

constexpr size_t kMaxRecordBytes = size_t{256} << 20;
constexpr size_t kMaxFrames = 1024;
constexpr size_t kMaxLinks = 16;
constexpr size_t kMaxWords = 1024;

[[noreturn]] void damaged(const std::string& why) { throw Error("the record is damaged: " + why); }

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

// Values are read as the text goes by, and no tree is built, so memory stays near its size.
using Value = simdjson::ondemand::value;

void require(bool condition) {
  if (!condition) throw simdjson::simdjson_error(simdjson::INCORRECT_TYPE);
}

// An array that starts with these numbers.
void read_numbers(Value array, std::initializer_list<uint64_t*> places) {
  const auto* next = places.begin();
  for (Value item : array.get_array()) {
    if (next != places.end()) **next++ = item.get_uint64();
  }
  require(next == places.end());
}

// Names are bytes, not always UTF-8, so the library writes some of them as %XX.
std::string decoded(std::string_view text) {
  std::string bytes;
  for (; !text.empty(); text.remove_prefix(1)) {
    auto byte = static_cast<uint8_t>(text.front());
    if (byte == '%') {
      require(text.size() >= 3 && std::from_chars(&text[1], &text[2] + 1, byte, 16).ptr > &text[2]);
      text.remove_prefix(2);
    }
    bytes += static_cast<char>(byte);
  }
  return bytes;
}

struct Member;

// Each key of `required` must occur. A value that `visit` does not read is skipped.
void read_object(Value object, std::vector<std::string_view> required,
                 const std::function<void(const Member&)>& visit);

struct Member {
  std::string_view key;
  Value& value;

  // Reads the value into `place`, if this is the member called `name`.
  bool is(std::string_view name, auto& place) const {
    if (key == name) read(value, place);
    return key == name;
  }

  static void read(Value json, uint64_t& number) { number = json.get_uint64(); }
  static void read(Value json, bool& flag) { flag = json.get_bool(); }
  static void read(Value json, std::string& text) { text = decoded(json.get_string()); }
  static void read(Value json, Tally& tally) { read_numbers(json, {&tally.bytes, &tally.objects}); }
  static void read(Value json, Call& call) { read_numbers(json, {&call.module, &call.address}); }
  static void read(Value json, Moment& at) {
    read_numbers(json,
                 {&at.time_us, &at.heap_bytes, &at.live_bytes, &at.reclaimed_bytes, &at.pause_us});
  }
  static void read(Value json, Snapshot& at) {
    read_numbers(json, {&at.time_us, &at.resident, &at.outside, &at.reachable, &at.unreachable});
  }
  static void read(Value json, Launch& launch) {
    read_object(json, {"pid", "path"}, [&](const Member& member) {
      return member.is("pid", launch.pid) || member.is("path", launch.path);
    });
  }
  static void read(Value json, RecordedHolder& holder) {
    read_object(json, {"kind"}, [&](const Member& member) {
      return member.is("kind", holder.kind) || member.is("name", holder.name) ||
             member.is("thread", holder.thread) || member.is("place", holder.place) ||
             member.is("path", holder.path);
    });
    require(holder.path.size() <= kMaxLinks);
  }
  static void read(Value json, ModuleImage& module) {
    read_object(json, {"path", "build_id", "text"}, [&](const Member& member) {
      if (member.key != "text")
        return member.is("path", module.path) || member.is("build_id", module.build_id);
      read_numbers(member.value, {&module.text_address, &module.text_size, &module.text_offset});
      return true;
    });
    if (module.build_id.find_first_not_of("0123456789abcdef") != std::string::npos) {
      damaged("a build id is not hexadecimal");
    }
  }
  template <typename Item>
  static void read(Value json, std::vector<Item>& items) {
    // Short items of a large type would take far more memory than the file has bytes.
    constexpr bool kLimited = std::is_same_v<Item, std::string> ||
                              std::is_same_v<Item, std::vector<Call>> ||
                              std::is_same_v<Item, RecordedHolder>;
    for (const Value item : json.get_array()) {
      if (!kLimited || items.size() < kMaxWords) read(item, items.emplace_back());
    }
    items.shrink_to_fit();
  }
};

void read_object(Value object, std::vector<std::string_view> required,
                 const std::function<void(const Member&)>& visit) {
  for (simdjson::ondemand::field field : object.get_object()) {
    const std::string_view key = field.unescaped_key();
    std::erase(required, key);
    try {
      visit({key, field.value()});
    } catch (const simdjson::simdjson_error&) {
      damaged("\"" + std::string(key.substr(0, 100)) + "\" has a bad value");
    }
  }
  if (!required.empty()) damaged("\"" + std::string(required.front()) + "\" is missing");
}

// Returns its id. Its `holds` are ids too, so far.
uint64_t read_account(Value json, StackAccount& account) {
  uint64_t id = 0;
  read_object(json, {"id", "stack", "direct", "indirect"}, [&](const Member& member) {
    return member.is("id", id) || member.is("stack", account.stack) ||
           member.is("direct", account.direct) || member.is("indirect", account.indirect) ||
           member.is("freed", account.freed) || member.is("written", account.written) ||
           member.is("coded", account.coded) || member.is("coding", account.coding) ||
           member.is("module", account.module) || member.is("kept", account.is_kept) ||
           member.is("holds", account.holds) || member.is("reachable", account.reachable) ||
           member.is("history", account.history) || member.is("holders", account.holders);
  });
  return id;
}

void read_accounts(Value json, std::vector<StackAccount>& accounts) {
  std::unordered_map<uint64_t, size_t> by_id;
  accounts.clear();
  for (const Value item : json.get_array()) {
    if (!by_id.emplace(read_account(item, accounts.emplace_back()), by_id.size()).second) {
      damaged("two sites have one id");
    }
  }
  for (StackAccount& account : accounts) {
    // An account whose objects have all turned up again is not listed.
    std::erase_if(account.holds, [&](size_t id) { return !by_id.contains(id); });
    for (size_t& held : account.holds) held = by_id[held];
  }
}

bool read_member(const Member& member, Record& record) {
  if (member.key == "sites") return read_accounts(member.value, record.accounts), true;
  return member.is("pid", record.pid) || member.is("started", record.started) ||
         member.is("parent", record.parent) || member.is("command", record.command) ||
         member.is("written_us", record.written_us) || member.is("elapsed_us", record.elapsed_us) ||
         member.is("exited", record.exited) || member.is("signal", record.signal) ||
         member.is("in_handler", record.in_handler) || member.is("detached", record.detached) ||
         member.is("program", record.program) || member.is("python_malloc", record.python_malloc) ||
         member.is("skip", record.skip) || member.is("bypassed", record.bypassed) ||
         member.is("has_stacks", record.has_stacks) ||
         member.is("hides_pointers", record.hides_pointers) ||
         member.is("sample_bytes", record.sample_bytes) ||
         member.is("collections", record.collections) || member.is("skipped", record.skipped) ||
         member.is("reclaimed_bytes", record.reclaimed_bytes) ||
         member.is("peak_heap_bytes", record.peak_heap_bytes) ||
         member.is("max_pause_us", record.max_pause_us) ||
         member.is("allocated", record.allocated) || member.is("watched", record.watched) ||
         member.is("suppressions", record.suppressions) || member.is("launches", record.launches) ||
         member.is("kept_modules", record.kept_modules) || member.is("timeline", record.timeline) ||
         member.is("snapshots", record.snapshots) || member.is("modules", record.modules);
}

void check_references(const Record& record) {
  const auto is_listed = [&](const Call& call) { return call.module < record.modules.size(); };
  const auto is_sound = [&](const std::vector<Call>& stack) {
    return stack.size() <= kMaxFrames && std::ranges::all_of(stack, is_listed);
  };
  for (const StackAccount& account : record.accounts) {
    if (!is_sound(account.stack)) damaged("\"stack\" has a bad value");
    if (!account.history.empty() && account.history.size() != record.snapshots.size()) {
      damaged("\"history\" has a bad value");
    }
    for (const RecordedHolder& holder : account.holders) {
      if (holder.is_variable() && !is_listed(holder.place)) damaged("\"place\" has a bad value");
      if (!std::ranges::all_of(holder.path, is_sound)) damaged("\"path\" has a bad value");
    }
  }
}

// A process that has lost the right to replace its record writes over it, so a reader can meet half
// of one. It is whole again a moment later.
std::string read_whole(const std::string& path) {
  for (int tries_left = std::filesystem::is_regular_file(path) ? 3 : 0;; --tries_left) {
    std::string bytes = read_file(path, kMaxRecordBytes + 1);
    try {
      if (bytes.size() > kMaxRecordBytes && bytes.starts_with(report::kRecordStart)) {
        tries_left = 0;
        throw Error("the record is larger than the limit of 256 MiB");
      }
      check_envelope(bytes);
      return bytes;
    } catch (const Error& error) {
      if (tries_left == 0 || !bytes.starts_with(report::kRecordStart)) {
        throw Error(path + ": " + error.what());
      }
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
}

Record parse_body(std::string_view bytes) {
  Record record;
  try {
    const simdjson::padded_string text(bytes);
    simdjson::ondemand::parser parser;
    simdjson::ondemand::document document = parser.iterate(text);
    read_object(document.get_value(),
                {"pid", "command", "elapsed_us", "exited", "collections", "modules", "sites"},
                [&](const Member& member) { read_member(member, record); });
    if (document.current_location().error() == simdjson::SUCCESS) damaged("text follows its end");
  } catch (const simdjson::simdjson_error& error) {
    if (error.error() == simdjson::MEMALLOC) throw std::bad_alloc();
    damaged(error.what());
  }
  check_references(record);
  measure_growth(record);
  join_duplicates(record);
  return record;
}

}  // namespace

Record parse_record(std::string_view bytes) {
  check_envelope(bytes);
  return parse_body(bytes);
}

Record load_record(const std::string& path) {
  const std::string bytes = read_whole(path);
  try {
    Record record = parse_body(bytes);
    // Records of the first release do not say when they were written.
    if (struct stat file{}; record.written_us == 0 && stat(path.c_str(), &file) == 0) {
      record.written_us = 1'000'000 * static_cast<uint64_t>(file.st_mtime);
    }
    return record;
  } catch (const Error& error) {
    throw Error(path + ": " + error.what());
  }
}

}  // namespace msgc::cli
