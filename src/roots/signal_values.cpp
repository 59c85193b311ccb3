#include "roots/signal_values.h"

#include <atomic>

#include "base/text.h"
#include "heap/object.h"
#include "os/file.h"
#include "os/signals.h"
#include "os/threads/no_stop.h"
#include "os/threads/threads.h"

namespace msgc::roots {
namespace {

// Any thread may claim a free entry; the collector frees them, with the world stopped.
struct Entry {
  std::atomic<Address> value;  // 0 if the entry is free
  std::atomic<Address> owner;  // the notifier that may yet queue it; 0 if there is none
  int signal;
};

constinit std::array<Entry, 16384> entries{};
constinit std::atomic<size_t> used = 0;        // entries from here on are free
constinit std::atomic<size_t> first_free = 0;  // and those before this are not
constinit std::atomic<os::SignalSet> unlisted_signals = 0;
constinit std::atomic<bool> unlisted_for_good = false;
constinit std::atomic<bool> too_many_timers = false;

os::SignalSet bit_of(int signal) {
  return signal >= 1 && signal <= 64 ? os::signal_bit(signal) : 0;
}

Address owner_of(Notifier kind, Address name) {
  return name << 2 | (static_cast<Address>(kind) + 1);
}

bool is_heap_pointer(Address value) {
  constexpr Address kUntagged = (Address{1} << 48) - 1;
  return heap::contains(value & kUntagged);
}

bool add_entry(Address owner, int signal, Address value) {
  const os::NoStop no_stop;
  for (size_t index = first_free; index < entries.size(); ++index) {
    Address expected = 0;
    if (!entries[index].value.compare_exchange_strong(expected, value)) continue;
    entries[index].owner = owner;
    entries[index].signal = signal;
    first_free = index + 1;
    for (size_t seen = used; seen <= index && !used.compare_exchange_weak(seen, index + 1);) {
    }
    return true;
  }
  return false;
}

// On any thread, or on the process. All of them if /proc does not say.
os::SignalSet signals_pending_anywhere() {
  os::SignalSet pending = 0;
  const int error = os::for_each_thread([&](int thread) {
    const Text status = Text() << "/proc/self/task/" << thread << "/status";
    bool listed = false;
    const int failure = os::for_each_line(status.c_str(), [&](std::string_view line) {
      if (take_prefix(line, "SigPnd:") || take_prefix(line, "ShdPnd:")) {
        pending |= take_number(line, 16);
        listed = true;
      }
    });
    if ((failure != 0 || !listed) && failure != ENOENT && failure != ESRCH)
      pending = ~os::SignalSet{0};
  });
  return error == 0 ? pending : ~os::SignalSet{0};
}

// This also finds timers that were made without libc. Not every kernel has the file.
Skip scan_timers(Visitor& visitor) {
  const int error = os::for_each_line("/proc/self/timers", [&](std::string_view line) {
    if (!take_prefix(line, "signal:")) return;
    take_until(line, '/');
    visitor.visit_word(take_number(line, 16), {Origin::Kind::kernel, 0, "timer"});
  });
  if (error == ENOENT) return too_many_timers ? Skip::kernel_pointers : Skip::none;
  return skip_for_error(error);
}

}  // namespace

void note_queued_value(int signal, Address value) {
  if (is_heap_pointer(value) && !add_entry(0, signal, value)) note_unlisted_values(signal);
}

void note_notifier(Notifier kind, Address name, int signal, Address value) {
  forget_notifier(kind, name);
  if (is_heap_pointer(value) && !add_entry(owner_of(kind, name), signal, value)) {
    (kind == Notifier::timer ? too_many_timers : unlisted_for_good) = true;
  }
}

void forget_notifier(Notifier kind, Address name) {
  for (size_t index = 0; index < used; ++index) {
    Address owner = owner_of(kind, name);
    if (entries[index].owner == owner) entries[index].owner.compare_exchange_strong(owner, 0);
  }
}

void note_unlisted_values(int signal) { unlisted_signals |= bit_of(signal); }

void note_unlisted_pointer() { unlisted_for_good = true; }

bool has_unlisted_pointer() { return unlisted_for_good; }

Skip scan_signal_values(Visitor& visitor) {
  std::optional<os::SignalSet> pending;
  const auto is_pending = [&](os::SignalSet signals) {
    if (signals == 0) return false;
    if (!pending) pending = signals_pending_anywhere();
    return (*pending & signals) != 0;
  };
  size_t end = 0;
  for (size_t index = 0; index < used; ++index) {
    Entry& entry = entries[index];
    if (entry.value == 0) continue;
    visitor.visit_word(entry.value, {Origin::Kind::kernel, 0, "signal value"});
    if (entry.owner == 0 && !is_pending(bit_of(entry.signal))) {
      entry.value = 0;
    } else {
      end = index + 1;
    }
  }
  used = end;
  first_free = 0;
  if (const Skip skip = scan_timers(visitor); skip != Skip::none) return skip;
  return unlisted_for_good || is_pending(unlisted_signals) ? Skip::kernel_pointers : Skip::none;
}

}  // namespace msgc::roots
