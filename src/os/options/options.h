// MSGC_OPTIONS.
#pragma once

#include <span>
#include <string_view>

#include "base/text.h"
#include "os/clock.h"

namespace msgc::os {

enum class Concurrency : uint8_t { automatic, never, always };

struct Options {
  const char* stats = nullptr;  // an absolute path for expand_path, or "stderr"
  const char* log = nullptr;    // likewise
  size_t stress = 0;            // collect after this many bytes; 0 is off
  size_t max_heap = 0;          // 0 is no cap
  unsigned growth = 0;          // percent of live data to allocate between collections; 0: default
  unsigned markers = 0;         // 0 follows the usable CPUs
  Concurrency concurrent = Concurrency::automatic;
  bool verify = false;          // mark again with the world stopped, and compare
  bool snapshots_only = false;  // concurrent=snapshot
  uint64_t max_pause = 10 * kMillisecond;
  bool known_hiders = true;                // keep what the libraries on the built-in list allocate
  bool eager = false;                      // leaks=eager
  bool keep_leaks = false;                 // leaks=keep
  bool ignore_kernel_pointers = false;     // kernel_pointers=ignore
  const char* report = nullptr;            // an absolute path for expand_path
  size_t sample = kMiB;                    // mean bytes between stacks; 0 records every block
  uint64_t report_every = 10'000'000'000;  // nanoseconds between refreshes; 0 is never
  bool report_all = false;                 // record how each process ends, and what it starts
  bool check = false;                      // collect often, and watch lost blocks for writes

  // Patterns for os::names_file, which point into the text of the options.
  static constexpr size_t kMaxKept = 64;
  std::array<std::string_view, kMaxKept> kept{};
  size_t kept_count = 0;
  std::span<const std::string_view> kept_modules() const { return {kept.data(), kept_count}; }
};

// A row of the table in option_table.cpp. It has either `parse` or `path`.
struct OptionSpec {
  std::string_view key;
  std::string_view placeholder;  // for help texts: "SIZE", "reclaim|keep"
  std::string_view help;
  std::string_view expected;  // completes "expected ..." in a complaint
  // Returns false, and changes nothing, if the value is bad.
  bool (*parse)(std::string_view value, Options& options) = nullptr;
  const char* Options::*path = nullptr;
  bool needs_report = false;  // it does nothing without report=
};

std::span<const OptionSpec> option_table();

// Parses the string `text`, which it overwrites and which the paths in the result point into. Each
// bad item is left out, and gets one complaint. docs/options.md has the syntax.
Options parse_options(char* text, FunctionRef<void(std::string_view)> complain);

// Replaces %p with the process id and %% with %. The result is too long for a path if it is full.
using Path = BoundedText<4096>;
Path expand_path(std::string_view pattern);
// As another process would.
Path expand_path(std::string_view pattern, int process);

// Reads the environment. Called once, as the library starts, perhaps before libc has.
void load_options();

const Options& options();

}  // namespace msgc::os
