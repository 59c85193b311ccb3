#include "driver/measure.h"

#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <optional>
#include <sstream>
#include <stdexcept>

namespace bench {
namespace {

// One contender's runs of one workload.
struct Series {
  Contender contender;
  Command command;
  std::string library;
  std::map<std::string, std::vector<double>> samples{};
  bool failed = false;
};

std::string library_of(const Contender& contender, const Settings& settings) {
  const std::string& path = contender.library;
  return path.empty() || path.starts_with('/') ? path : settings.build + "/" + path;
}

bool same_file(const std::string& one, const std::string& other) {
  struct stat first {};
  struct stat second {};
  return stat(one.c_str(), &first) == 0 && stat(other.c_str(), &second) == 0 &&
         first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

Outcome run_successfully(const Command& command) {
  Outcome outcome = run(command);
  if (!outcome.failure.empty()) throw std::runtime_error(outcome.failure + "\n" + outcome.errors);
  return outcome;
}

// The loader passes over a missing preload or folder, and the program then runs on something else.
void require_library(const Series& series) {
  if (series.library.empty()) return;
  Command listing = series.command;
  listing.environment.emplace_back("LD_TRACE_LOADED_OBJECTS=1");
  std::istringstream lines(run_successfully(listing).output);
  for (std::string line; std::getline(lines, line);) {
    const size_t start = line.find('/');  // as in "libc.so.6 => /lib/libc.so.6 (0x7f00)"
    if (start == std::string::npos) continue;
    if (same_file(line.substr(start, line.rfind(" (") - start), series.library)) return;
  }
  throw std::runtime_error("the program does not load " + series.library);
}

// Runs once, adds the metrics to the series, and returns a digest of the rest of the output.
size_t take_sample(Series& series) {
  const Outcome outcome = run_successfully(series.command);
  // A warning from msgc means that it has stopped collecting, which would flatter its time.
  if (!outcome.errors.empty() && series.contender.wrapper.empty()) {
    throw std::runtime_error("it wrote to stderr\n" + outcome.errors);
  }
  std::map<std::string, double> metrics{{kTime, outcome.milliseconds},
                                        {kPeak, outcome.peak_mebibytes}};
  size_t digest = 0;
  std::istringstream lines(outcome.output);
  for (std::string line; std::getline(lines, line);) {
    const size_t space = line.find(' ');
    if (!line.starts_with('@') || space == std::string::npos) {
      digest = digest * 31 + std::hash<std::string>{}(line);
      continue;
    }
    const std::string name = line.substr(1, space - 1);
    const std::string value = line.substr(space + 1);
    if (name != "library") {
      metrics[name] = std::stod(value);
    } else if (!series.library.empty() && !same_file(value, series.library)) {
      throw std::runtime_error("its memory came from " + value + ", not " + series.library);
    }
  }
  for (const auto& [name, value] : metrics) series.samples[name].push_back(value);
  return digest;
}

// A virtual machine that returns freed memory to its host freezes for tens of milliseconds at a
// time, for some seconds after a large process ends. The next run would take that for its own
// stall.
void await_calm() {
  using namespace std::chrono_literals;
  using Clock = std::chrono::steady_clock;
  const Clock::time_point start = Clock::now();
  for (Clock::time_point last = start, calm_since = start;
       last - calm_since < 4s && last - start < 30s;) {
    const Clock::time_point now = Clock::now();
    if (now - last > 8ms) calm_since = now;
    last = now;
  }
}

double median_of(std::vector<double> samples) {
  std::sort(samples.begin(), samples.end());
  return (samples[samples.size() / 2] + samples[(samples.size() - 1) / 2]) / 2;
}

std::vector<Series> run_in_turn(const Benchmark& benchmark, const Workload& workload,
                                const Settings& settings) {
  std::vector<Series> all;
  for (const Contender& contender : contenders_of(benchmark)) {
    all.push_back(
        {contender, command_for(workload, contender, settings), library_of(contender, settings)});
  }
  // A peer goes first, and so sets the expected output.
  std::reverse(all.begin(), all.end());
  std::optional<size_t> expected;
  for (int round = 0; round < settings.runs * workload.launches; ++round) {
    for (size_t turn = 0; turn < all.size(); ++turn) {
      // Each round starts with another contender: a run inherits the last one's caches and pages.
      Series& series = all[(round + turn) % all.size()];
      if (series.failed) continue;
      try {
        if (round == 0) require_library(series);
        if (benchmark.needs_calm) await_calm();
        const size_t digest = take_sample(series);
        if (!expected) expected = digest;
        if (digest != expected) throw std::runtime_error("its output differs from the first run's");
      } catch (const std::exception& error) {
        series.failed = true;
        fprintf(stderr, "%s failed on %s: %s\n  %s\n", workload.name.c_str(),
                series.contender.name.c_str(), error.what(), shell_line(series.command).c_str());
      }
    }
  }
  return all;
}

}  // namespace

std::vector<Contender> contenders_of(const Benchmark& benchmark) {
  std::vector<Contender> all = benchmark.subjects;
  all.insert(all.end(), benchmark.peers.begin(), benchmark.peers.end());
  return all;
}

Command command_for(const Workload& workload, const Contender& contender,
                    const Settings& settings) {
  Command command{contender.environment, contender.wrapper};
  command.words.insert(command.words.end(), workload.command.begin(), workload.command.end());

  // Nothing is inherited, so neither the user's start-up files nor a tuning variable can interfere.
  Strings& environment = command.environment;
  environment.emplace_back("PATH=/usr/bin:/bin");
  environment.emplace_back("HOME=" BENCH_PROGRAMS);
  const std::string library = library_of(contender, settings);
  if (contender.loading == Loading::preload) {
    environment.push_back("LD_PRELOAD=" + library);
  } else if (contender.loading == Loading::library_path) {
    environment.push_back("LD_LIBRARY_PATH=" + library.substr(0, library.rfind('/')));
  }

  std::string options;
  for (const std::string& part :
       {settings.msgc_options, workload.msgc_options, contender.msgc_options}) {
    if (!part.empty()) options += (options.empty() ? "" : ",") + part;
  }
  if (!options.empty()) environment.push_back("MSGC_OPTIONS=" + options);
  return command;
}

Results measure(const Benchmark& benchmark, const Settings& settings) {
  Results results{benchmark};
  for (const Workload& workload : benchmark.workloads) {
    for (const Series& series : run_in_turn(benchmark, workload, settings)) {
      results.failed = results.failed || series.failed;
      if (series.failed) continue;
      for (const auto& [metric, samples] : series.samples) {
        results.medians[{workload.name, series.contender.name, metric}] = median_of(samples);
      }
    }
  }
  return results;
}

}  // namespace bench
