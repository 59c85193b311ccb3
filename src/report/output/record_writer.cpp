#include "report/output/record_writer.h"

#include "collector/statistics.h"
#include "os/clock.h"
#include "os/file.h"
#include "report/output/format.h"
#include "report/process/annotations.h"
#include "report/process/launches.h"

namespace msgc::report {
namespace {

constinit std::array<char, 64 * kKiB> buffer{};

struct Quoted {
  std::string_view bytes;
};

struct Flag {
  bool value;
};

class Writer {
 public:
  explicit Writer(int descriptor) : descriptor_(descriptor) {}

  Writer& operator<<(std::string_view text) {
    checksum_.add(text);
    for (const char letter : text) {
      if (size_ == buffer.size()) flush();
      buffer[size_++] = letter;
    }
    return *this;
  }
  Writer& operator<<(uint64_t number) { return *this << (BoundedText<20>() << number).view(); }
  Writer& operator<<(Flag flag) { return *this << (flag.value ? "true" : "false"); }
  Writer& operator<<(const Tally& tally) {
    const auto rounded = [](double sum) { return (static_cast<uint64_t>(2 * sum) + 1) / 2; };
    return *this << "[" << rounded(tally.bytes) << "," << rounded(tally.objects) << "]";
  }
  Writer& operator<<(Quoted text) {
    *this << "\"";
    for (const char& letter : text.bytes) {
      if (letter >= ' ' && letter <= '~' && letter != '"' && letter != '\\' && letter != '%') {
        *this << std::string_view(&letter, 1);
      } else {
        (*this << "%").hex(letter);
      }
    }
    return *this << "\"";
  }
  void hex(uint8_t byte) {
    const char* const digits = "0123456789abcdef";
    *this << std::string_view(&digits[byte >> 4], 1) << std::string_view(&digits[byte & 15], 1);
  }

  // Starts an item of a list or a member of an object.
  Writer& next(std::string_view separator = ",") {
    const char last = buffer[size_ - 1];  // a flush is always followed by a byte
    return last == '[' || last == '{' ? *this : *this << separator;
  }
  Writer& key(std::string_view name) { return next() << "\"" << name << "\":"; }

  bool finish() {
    *this << ",\n";
    const uint64_t checksum = checksum_.value();
    *this << kChecksumKey << checksum << "}\n";
    flush();
    return ok_;
  }

  uint32_t modules_listed = 0;

 private:
  void flush() {
    ok_ = os::write_all(descriptor_, {buffer.data(), std::exchange(size_, 0)}) && ok_;
  }

  int descriptor_;
  size_t size_ = 0;
  bool ok_ = true;
  Checksum checksum_;
};

uint64_t count_accounts_with_signs() {
  const StoreGuard guard;
  uint64_t count = 0;
  for (uint32_t index = 0; index < accounts().size(); ++index)
    count += accounts()[index].has_signs();
  return count;
}

// The fields up to the command can be read from the first 256 bytes.
void write_head(Writer& out, const RecordHead& head) {
  out << kRecordStart << kRecordVersion;
  out.key("pid") << head.process.pid;
  out.key("started") << head.process.started;
  out.key("parent") << head.parent;
  out.key("child") << Flag{head.is_child};
  out.key("elapsed_us") << head.elapsed_us;
  out.key("signs") << count_accounts_with_signs();
  out.key("command") << "[";
  for (std::string_view words = head.command; !words.empty();) {
    out.next() << Quoted{take_until(words, '\0')};
  }
  out << "]";
  const collector::Statistics& totals = head.totals;
  out.key("written_us") << os::microseconds_since_1970();
  out.key("signal") << head.signal;
  out.key("exited") << Flag{head.exited};
  out.key("in_handler") << Flag{head.in_handler};
  out.key("detached") << Flag{head.detached};
  out.key("python_malloc") << Quoted{head.python_malloc};
  out.key("skip") << Quoted{head.skip == Skip::none ? "" : name_of(head.skip)};
  out.key("bypassed") << Flag{head.bypassed};
  out.key("has_stacks") << Flag{unwinder_state() != Unwinder::missing};
  out.key("hides_pointers") << Flag{totals.hides_pointers};
  out.key("sample_bytes") << head.sample_bytes;
  out.key("collections") << totals.collections;
  out.key("skipped") << totals.skipped;
  out.key("reclaimed_bytes") << totals.reclaimed_bytes;
  out.key("peak_heap_bytes") << totals.peak_heap_bytes;
  out.key("max_pause_us") << totals.max_pause_ns / os::kMicrosecond;
  out.key("allocated") << head.allocated;
  out.key("watched") << head.watched;
  out.key("suppressions") << Quoted{default_suppressions()};
}

void write_history(Writer& out, const RecordHead& head) {
  out.key("launches") << "[";
  for_each_launch([&](int process, std::string_view path) {
    out.next(",\n") << "{";
    out.key("pid") << process;
    out.key("path") << Quoted{path} << "}";
  });
  out << "]";
  out.key("snapshots") << "[";
  for (const Snapshot& at : head.snapshots) {
    out.next(",\n") << "[" << at.time_us << "," << at.resident << "," << at.outside << ","
                    << at.reachable << "," << at.unreachable << "]";
  }
  out << "]";
  out.key("timeline") << "[";
  for (const Moment& moment : head.timeline) {
    out.next(",\n") << "[" << moment.time_us << "," << moment.heap_bytes << "," << moment.live_bytes
                    << "," << moment.reclaimed_bytes << "," << moment.pause_us << "]";
  }
  out << "]";
}

void write_module(Writer& out, const KnownModule& module) {
  out.next(",\n") << "{";
  out.key("path") << Quoted{module.path};
  out.key("build_id") << "\"";
  for (const uint8_t byte : module.build_id) out.hex(byte);
  out << "\"";
  out.key("text") << "[" << module.text.begin << "," << module.text.size() << ","
                  << module.text_offset << "]}";
}

// Unsorted losses are shared out in the proportion of the sorted ones.
Losses sorted_losses(const Account& account) {
  Losses losses = account.reclaimed;
  for (size_t loss = 0; loss < losses.tallies.size(); ++loss) {
    losses.tallies[loss] += account.kept.tallies[loss];
  }
  const Tally unsorted = losses[Loss::unsorted];
  const double indirect = losses[Loss::indirect].objects;
  const double share = indirect == 0 ? 0 : indirect / (indirect + losses[Loss::direct].objects);
  losses[Loss::indirect] += {unsorted.bytes * share, unsorted.objects * share};
  losses[Loss::direct] += {unsorted.bytes * (1 - share), unsorted.objects * (1 - share)};
  return losses;
}

void write_call(Writer& out, const KnownModule& module, Address instruction) {
  out.next() << "[" << module.index << "," << instruction - module.bias << "]";
}

void write_calls(Writer& out, std::span<const uint32_t> frames) {
  for (const uint32_t index : frames)
    write_call(out, *frame_at(index).module, frame_at(index).instruction);
}

void write_path(Writer& out, const Holder& holder) {
  constexpr size_t kMostCalls = 16;
  out.key("path") << "[";
  for (const Birthplace& place : holder.path) {
    // The list of modules has been written, and may have grown since.
    const auto is_listed = [&](size_t depth) {
      const KnownModule* const module = load_relaxed(place.modules[depth]);
      return module != nullptr && module->index < out.modules_listed;
    };
    if (!is_listed(0)) continue;
    out.next() << "[";
    if (place.stack == nullptr) {
      for (size_t depth = 0; depth < place.calls.size() && is_listed(depth); ++depth) {
        write_call(out, *place.modules[depth], place.calls[depth]);
      }
    } else {
      write_calls(out, place.stack->frames.first(std::min(place.stack->frames.size(), kMostCalls)));
    }
    out << "]";
  }
  out << "]";
}

void write_holder(Writer& out, const Holder& holder) {
  out.next() << "{";
  out.key("kind") << Quoted{holder.kind};
  write_path(out, holder);
  if (holder.module != nullptr) {
    out.key("place") << "[" << holder.module->index << "," << holder.address << "]}";
    return;
  }
  out.key("thread") << holder.thread;
  out.key("name") << Quoted{holder.name.view()} << "}";
}

void write_trend(Writer& out, const Account& account, std::span<const uint64_t> history) {
  out.key("reachable") << account.reachable;
  out.key("history") << "[";
  for (const uint64_t bytes : history) out.next() << bytes;
  out << "]";
  out.key("holders") << "[";
  for (const Holder& holder : account.trend->holders) {
    if (holder.kind != nullptr) write_holder(out, holder);
  }
  out << "]";
}

// Empty if the stack has never held enough to matter, which bounds the size of the record.
std::span<const uint64_t> history_of(const Account& account, std::span<const Snapshot> snapshots) {
  constexpr uint64_t kMostStacks = 2048;
  for (size_t index = 0; account.trend != nullptr && index < snapshots.size(); ++index) {
    if (account.trend->history[index] > snapshots.back().reachable / kMostStacks) {
      return {account.trend->history.data(), snapshots.size()};
    }
  }
  return {};
}

void write_account(Writer& out, const Account& account, std::span<const Snapshot> snapshots) {
  Losses losses = sorted_losses(account);
  const auto [freed, written] = [&] {
    const StoreGuard guard;
    return std::pair(account.freed, account.written);
  }();
  const Tally &direct = losses[Loss::direct], &indirect = losses[Loss::indirect];
  const bool has_signs = freed.objects + written.objects + account.coded.objects != 0;
  const std::span<const uint64_t> history = history_of(account, snapshots);
  if (direct.objects + indirect.objects == 0 && !has_signs && history.empty()) return;
  out.next(",\n") << "{";
  out.key("id") << account.stack_id;
  out.key("direct") << direct;
  out.key("indirect") << indirect;
  out.key("freed") << freed;
  out.key("written") << written;
  if (account.coded.objects != 0) {
    out.key("coded") << account.coded;
    out.key("coding") << Quoted{account.coding};
  }
  const KnownModule* const module = stack_at(account.stack_id).module();
  const bool is_kept = module != nullptr && module->role == sites::Role::kept;
  if (module != nullptr && (has_signs || is_kept)) {
    out.key("module") << Quoted{module->name};
    out.key("kept") << Flag{is_kept};
  }
  if (!history.empty()) write_trend(out, account, history);
  out.key("holds") << "[";
  for (const HeldStack* held = account.holds; held != nullptr; held = held->next) {
    out.next() << held->stack_id;
  }
  out << "]";
  out.key("stack") << "[";
  write_calls(out, stack_at(account.stack_id).frames);
  out << "]}";
}

}  // namespace

bool write_record(int descriptor, const RecordHead& head) {
  Writer out(descriptor);
  write_head(out, head);
  write_history(out, head);
  for (uint32_t index = 0; index < known_modules().size(); ++index) {
    const KnownModule& module = known_modules()[index];
    if (module.loader_name[0] == '\0') out.key("program") << Quoted{module.path};
  }
  out.key("kept_modules") << "[";
  for (uint32_t index = 0; index < known_modules().size(); ++index) {
    const KnownModule& module = known_modules()[index];
    if (module.role == sites::Role::kept) out.next() << Quoted{module.name};
  }
  out << "]";
  out.key("modules") << "[";
  for (uint32_t index = 0; index < known_modules().size(); ++index) {
    write_module(out, known_modules()[index]);
    ++out.modules_listed;
  }
  out << "]";
  out.key("sites") << "[";
  for (uint32_t index = 0; index < accounts().size(); ++index) {
    write_account(out, accounts()[index], head.snapshots);
  }
  out << "]";
  return out.finish();
}

}  // namespace msgc::report
