// Runs a benchmark's contenders in turn, and keeps the medians of the runs that can be trusted.
#pragma once

#include <cmath>
#include <map>
#include <tuple>

#include "driver/benchmark.h"
#include "driver/process.h"

namespace bench {

struct Settings {
  int runs = 3;
  std::string build = BENCH_BUILD;  // where msgc's libraries are
  std::string msgc_options;
};

struct Results {
  Benchmark benchmark;
  std::map<std::tuple<std::string, std::string, std::string>, double> medians{};
  bool failed = false;

  // NaN if a run failed, so that every figure derived from it is NaN too.
  [[nodiscard]] double median(const Workload& workload, const Contender& contender,
                              const std::string& metric) const {
    const auto found = medians.find({workload.name, contender.name, metric});
    return found == medians.end() ? NAN : found->second;
  }
};

std::vector<Contender> contenders_of(const Benchmark& benchmark);

Command command_for(const Workload& workload, const Contender& contender, const Settings& settings);

// Explains each failure on stderr, and goes on with the rest.
Results measure(const Benchmark& benchmark, const Settings& settings);

}  // namespace bench
