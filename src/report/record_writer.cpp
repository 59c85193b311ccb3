#include "report/record_writer.h"

#include "collector/statistics.h"
#include "os/clock.h"
#include "os/file.h"
#include "report/format.h"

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
  Writer& operator<<(uint64_t number) { return *this << (os::BoundedText<20>() << number).view(); }
  Writer& operator<<(Flag flag) { return *this << (flag.value ? "true" : "false"); }
  Writer& operator<<(const Tally& tally) {
    const auto rounded = [](double sum) { return (static_cast<uint64_t>(2 * sum) + 1) / 2; };
    return *this << "[" << rounded(tally.bytes) << "," << rounded(tally.blocks) << "]";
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

 private:
  void flush() {
    ok_ = os::write_all(descriptor_, {buffer.data(), std::exchange(size_, 0)}) && ok_;
  }

  int descriptor_;
  size_t size_ = 0;
  bool ok_ = true;
  Checksum checksum_;
};

void write_head(Writer& out, const RecordHead& head) {
  out << kRecordStart << kRecordVersion;
  out.key("pid") << head.process.pid;
  out.key("started") << head.process.started;
  out.key("command") << "[";
  for (std::string_view words = head.command; !words.empty();) {
    out.next() << Quoted{os::take_until(words, '\0')};
  }
  out << "]";
  const collector::Statistics totals = collector::statistics();
  out.key("elapsed_us") << head.elapsed_us;
  out.key("exited") << Flag{head.exited};
  out.key("skip") << Quoted{head.skip == roots::Skip::none ? "" : roots::name_of(head.skip)};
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
  out.key("timeline") << "[";
  for (const Moment& moment : head.timeline) {
    out.next(",\n") << "[" << moment.time_us << "," << moment.heap_bytes << "," << moment.live_bytes
                    << "," << moment.reclaimed_bytes << "," << moment.pause_us << "]";
  }
  out << "]";
}

void write_module(Writer& out, const Module& module) {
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
  const double indirect = losses[Loss::indirect].blocks;
  const double share = indirect == 0 ? 0 : indirect / (indirect + losses[Loss::direct].blocks);
  losses[Loss::indirect] += {unsorted.bytes * share, unsorted.blocks * share};
  losses[Loss::direct] += {unsorted.bytes * (1 - share), unsorted.blocks * (1 - share)};
  return losses;
}

void write_site(Writer& out, const Account& account) {
  Losses losses = sorted_losses(account);
  const auto [freed, written] = [&] {
    const StoreGuard guard;
    return std::pair(account.freed, account.written);
  }();
  const Tally &direct = losses[Loss::direct], &indirect = losses[Loss::indirect];
  if (direct.blocks + indirect.blocks + freed.blocks + written.blocks == 0) return;
  out.next(",\n") << "{";
  out.key("id") << account.site;
  out.key("direct") << direct;
  out.key("indirect") << indirect;
  out.key("freed") << freed;
  out.key("written") << written;
  out.key("holds") << "[";
  for (const HeldSite* held = account.holds; held != nullptr; held = held->next) {
    out.next() << held->site;
  }
  out << "]";
  out.key("stack") << "[";
  for (const uint32_t index : site_at(account.site).frames) {
    const Frame& frame = frame_at(index);
    out.next() << "[" << frame.module->index << "," << frame.instruction - frame.module->bias
               << "]";
  }
  out << "]}";
}

}  // namespace

bool write_record(int descriptor, const RecordHead& head) {
  Writer out(descriptor);
  write_head(out, head);
  out.key("modules") << "[";
  for (uint32_t index = 0; index < known_modules().size(); ++index) {
    write_module(out, known_modules()[index]);
  }
  out << "]";
  out.key("sites") << "[";
  for (uint32_t index = 0; index < accounts().size(); ++index) write_site(out, accounts()[index]);
  out << "]";
  return out.finish();
}

}  // namespace msgc::report
