// What a suite describes: who runs what, and which figures to print against which goals.
#pragma once

#include <string>
#include <vector>

namespace bench {

using Strings = std::vector<std::string>;

enum class Loading { as_linked, preload, library_path };

// An allocator or collector, with its settings.
struct Contender {
  std::string name;
  Loading loading = Loading::as_linked;
  std::string library{};  // must turn out to be loaded; a relative path is in the build folder
  std::string msgc_options{};
  Strings environment{};    // NAME=value
  Strings wrapper{};        // a command that runs the workload's command, given as its last words
  bool on_request = false;  // runs only if --peers names it
};

// A command that exits with 0, keeps stderr empty, and prints the same for every contender. The
// exception is a line "@name value", which reports a metric.
struct Workload {
  std::string name;
  Strings command;
  std::string msgc_options{};
  int launches = 1;  // per run: a very short command needs many samples
};

// An upper limit on one cell of a table.
struct Goal {
  std::string row;   // a workload's name, kEveryWorkload or a summary row
  std::string peer;  // limits the ratio to this peer; if empty, the subject's own figure
  double limit;
  Strings subjects{};    // if empty, every subject that runs unasked
  double allowance = 0;  // in the table's unit, on top of a workload's ratio
};

inline constexpr const char* kEveryWorkload = "every workload";
inline constexpr const char* kMean = "geometric mean";
inline constexpr const char* kWorst = "worst";
inline constexpr const char* kGrowth = "last ÷ first";

// The metrics that the driver measures itself, unless the workload reports them.
inline constexpr const char* kTime = "time";  // ms
inline constexpr const char* kPeak = "peak";  // MiB resident

// One metric for every workload and contender. Lower is better.
struct Table {
  std::string metric;
  std::string title;
  std::string unit;
  std::vector<Goal> goals{};
  bool ratios = true;  // false prints the peers' own figures only
};

struct Benchmark {
  std::string title;
  std::vector<Contender> subjects;  // forms of msgc
  std::vector<Contender> peers;
  std::vector<Workload> workloads;
  std::vector<Table> tables;
  bool needs_calm = false;  // before each run
};

}  // namespace bench
