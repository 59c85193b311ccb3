#include <cmath>
#include <utility>

#include "cli/formats/entries.h"
#include "cli/formats/formats.h"
#include "cli/formats/phrases.h"
#include "cli/strings.h"

namespace msgc::cli {
namespace {

constexpr uint64_t kOutputVersion = 1;

// An object that is open for as long as this lives.
class Object {
 public:
  explicit Object(Sink& out) : out_(out) { out_ << "{"; }
  Object(const Object&) = delete;
  ~Object() { out_.add_later("}"); }

  Sink& key(std::string_view name) {
    return out_ << std::exchange(separator_, ",") << "\"" << name << "\":";
  }
  Object& number(std::string_view name, uint64_t value) { return key(name) << value, *this; }
  Object& change(std::string_view name, double value) {
    return key(name) << fixed(std::round(value) + 0.0, 0), *this;
  }
  Object& flag(std::string_view name, bool value) {
    return key(name) << (value ? "true" : "false"), *this;
  }
  // Null if it is empty.
  Object& text(std::string_view name, std::string_view value) {
    return key(name) << (value.empty() ? "null" : quoted(value)), *this;
  }
  Object& tally(const Tally& value) {
    return number("bytes", value.bytes).number("blocks", value.objects);
  }
  Object& list(std::string_view name, const auto& items, const auto& write) {
    key(name) << "[";
    std::string_view separator;
    for (const auto& item : items) {
      out_ << std::exchange(separator, ",");
      write(item);
    }
    return out_ << "]", *this;
  }

  // The text is printable(), so it has no control characters.
  static std::string quoted(std::string_view text) {
    std::string json = "\"";
    for (const char letter : text) {
      if (letter == '"' || letter == '\\') json += '\\';
      json += letter;
    }
    return json += '"';
  }

 private:
  Sink& out_;
  std::string_view separator_;
};

class Writer {
 public:
  Writer(const Findings& findings, Sink& out) : findings_(findings), out_(out) {}

  void write() {
    const Record& record = findings_.record;
    Object json(out_);
    json.number("version", kOutputVersion);
    add_process(json, record);
    json.number("sample_bytes", record.sample_bytes)
        .number("reclaimed_bytes", record.reclaimed_bytes)
        .number("peak_heap_bytes", record.peak_heap_bytes)
        .number("max_pause_us", record.max_pause_us)
        .flag("hides_pointers", record.hides_pointers)
        .number("leaked_bytes", findings_.leaked().bytes)
        .number("leaked_blocks", findings_.leaked().objects)
        .list("other_processes", record.others, [&](const Process& process) {
          Object other(out_);
          add_process(other, process);
        });
    add_findings(json);
    add_growth(json);
    json.list("notes", findings_.notes, [&](auto& note) { out_ << Object::quoted(note); });
    json.list("timeline", record.timeline, [&](const Moment& moment) {
      Object(out_)
          .number("time_us", moment.time_us)
          .number("heap_bytes", moment.heap_bytes)
          .number("live_bytes", moment.live_bytes)
          .number("reclaimed_bytes", moment.reclaimed_bytes)
          .number("pause_us", moment.pause_us);
    });
  }

 private:
  void add_process(Object& json, const Process& process) {
    json.number("pid", process.pid)
        .list("command", process.command,
              [&](auto& word) { out_ << Object::quoted(printable(word)); })
        .flag("exited", process.exited)
        .number("signal", process.signal)
        .number("written_us", process.written_us)
        .number("elapsed_us", process.elapsed_us)
        .number("collections", process.collections)
        .number("skipped", process.skipped);
  }

  void add_frames(Object& json, const std::vector<Call>& calls) {
    const Stack stack = findings_.stack_of(calls);
    json.text("origin", origin_of(stack));
    json.list("frames", stack, [&](const SourceFrame& frame) {
      Object item(out_);
      item.text("function", frame.function).text("file", frame.file);
      item.key("line") << (frame.line == 0 ? "null" : std::to_string(frame.line));
      item.flag("inlined", frame.inlined)
          .text("module", frame.module)
          .text("address", hex(frame.address));
    });
  }

  void add_path(Object& json, const StackAccount& account) {
    const RecordedHolder* const holder = findings_.holder_of(account);
    json.text("root", holder != nullptr ? findings_.root_in_words(*holder) : "");
    json.list("path", holder != nullptr ? holder->path : RecordedHolder().path,
              [&](const auto& link) {
                Object item(out_);
                item.text("type", type_made_at(findings_.stack_of(link)));
                add_frames(item, link);
              });
  }

  void add_findings(Object& json) {
    std::map<const Finding*, const Finding*> holders;
    for (const LeakGroup& group : findings_.groups) {
      for (const Finding* held : std::span(group.leaks).subspan(1)) holders[held] = group.leaks[0];
    }
    const auto write_finding = [&](const Finding& finding) {
      Object item(out_);
      item.text("kind", name_of(finding.kind)).tally(finding.tally);
      if (holders.contains(&finding))
        item.number("held_by", holders[&finding] - findings_.leaks.data());
      if (finding.kind == Finding::Kind::coded)
        item.text("coding", printable(finding.account->coding));
      add_frames(item, finding.account->stack);
    };
    json.list("leaks", findings_.shown(findings_.leaks), write_finding)
        .list("used_after_unreachable", findings_.shown(findings_.signs), write_finding)
        .list("set_apart", findings_.set_apart,
              [&](const auto& entry) {
                Object(out_).text("module", entry.first).tally(entry.second);
              })
        .list("suppressed", findings_.suppressed, [&](const auto& entry) {
          Object(out_).text("pattern", entry.first).tally(entry.second);
        });
  }

  void add_growth(Object& json) {
    const Growth& growth = findings_.record.growth;
    if (growth.span_us == 0) {
      json.key("growth") << "null";
    } else {
      Object(json.key("growth"))
          .number("span_us", growth.span_us)
          .change("resident_bytes", growth.resident)
          .change("leaked_bytes", growth.leaked)
          .change("reachable_bytes", growth.reachable)
          .change("outside_bytes", growth.outside);
    }
    json.list("growing", findings_.shown(findings_.growing), [&](const StackAccount* account) {
      Object item(out_);
      item.tally(account->reachable)
          .change("grown_bytes", account->grown)
          .change("bytes_per_second", account->rate)
          .text("held_by", owner_of(findings_, *account))
          .list("history", account->history, [&](uint64_t bytes) { out_ << bytes; });
      add_path(item, *account);
      add_frames(item, account->stack);
    });
    json.list("snapshots", findings_.record.snapshots, [&](const Snapshot& snapshot) {
      Object(out_)
          .number("time_us", snapshot.time_us)
          .number("resident_bytes", snapshot.resident)
          .number("leaked_bytes", snapshot.unreachable)
          .number("reachable_bytes", snapshot.reachable)
          .number("outside_bytes", snapshot.outside);
    });
  }

  const Findings& findings_;
  Sink& out_;
};

}  // namespace

void write_json(const Findings& findings, Sink& out) {
  Writer(findings, out).write();
  out << "\n";
}

}  // namespace msgc::cli
