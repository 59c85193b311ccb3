// The benchmark driver's command line.
#include <getopt.h>

#include <algorithm>
#include <charconv>
#include <fstream>
#include <iostream>
#include <set>
#include <sstream>
#include <stdexcept>

#include "driver/output.h"
#include "suites/suites.h"

namespace bench {
namespace {

constexpr const char* kUsage = R"(usage: msgc_bench [OPTION]... [all | SUITE | SUITE/WORKLOAD]...

Runs msgc and its peers in turn, and prints medians as Markdown tables. A workload may end in *.
With no selection, it runs the suites that take under a minute each.

  --runs=N         runs of each workload on each contender (default 3)
  --peers=A,B      run only these beside msgc; "none" runs msgc alone
  --options=TEXT   MSGC_OPTIONS for every run
  --build=FOLDER   take msgc's libraries from another build
  --chart=FILE     also write an SVG chart
  --commands       print each command line, to profile it by hand, and run nothing
  --list           print the workloads and their contenders, and run nothing

Exits with 1 if a run failed, and with 2 on bad arguments. A missed goal is not a failure.
)";

enum class Action { measure, commands, list, help };

struct Request {
  Action action = Action::measure;
  Settings settings;
  std::set<std::string> selectors;
  std::set<std::string> peers;
  std::string chart;
};

struct Selection {
  std::string suite;
  Benchmark benchmark;
  bool complete;
};

int parse_runs(const std::string& text) {
  int runs = 0;
  const char* end = text.data() + text.size();
  if (std::from_chars(text.data(), end, runs).ptr != end || runs < 1 || runs > 1000) {
    throw std::invalid_argument("--runs takes a number from 1 to 1000, not '" + text + "'");
  }
  return runs;
}

std::set<std::string> split_at_commas(const std::string& text) {
  std::set<std::string> names;
  std::istringstream stream(text);
  for (std::string name; std::getline(stream, name, ',');) names.insert(name);
  return names;
}

Request parse(int count, char** arguments) {
  static constexpr std::array kOptions{
      option{"runs", required_argument, nullptr, 'r'},
      option{"peers", required_argument, nullptr, 'p'},
      option{"options", required_argument, nullptr, 'o'},
      option{"build", required_argument, nullptr, 'b'},
      option{"chart", required_argument, nullptr, 's'},
      option{"commands", no_argument, nullptr, 'c'},
      option{"list", no_argument, nullptr, 'l'},
      option{"help", no_argument, nullptr, 'h'},
      option{},
  };
  Request request;
  for (int key = 0; (key = getopt_long(count, arguments, "h", kOptions.data(), nullptr)) != -1;) {
    if (key == '?') throw std::invalid_argument("see --help");
    if (key == 'r') request.settings.runs = parse_runs(optarg);
    if (key == 'p') request.peers.merge(split_at_commas(optarg));
    if (key == 'o') request.settings.msgc_options = optarg;
    if (key == 'b') request.settings.build = optarg;
    if (key == 's') request.chart = optarg;
    if (key == 'c') request.action = Action::commands;
    if (key == 'l') request.action = Action::list;
    if (key == 'h') request.action = Action::help;
  }
  request.selectors.insert(arguments + optind, arguments + count);
  return request;
}

bool matches(const std::string& selector, const Suite& suite, const Workload& workload) {
  const std::string name = suite.name + ("/" + workload.name);
  return selector == "all" || selector == suite.name || selector == name ||
         (selector.ends_with('*') && name.starts_with(selector.substr(0, selector.size() - 1)));
}

// Leaves the workloads that were asked for, and strikes the selectors that it used off `unused`.
void keep_workloads(Benchmark& benchmark, const Suite& suite, const Request& request,
                    std::set<std::string>& unused) {
  std::erase_if(benchmark.workloads, [&](const Workload& workload) {
    bool wanted = request.selectors.empty() && (suite.by_default || request.action == Action::list);
    for (const std::string& selector : request.selectors) {
      if (!matches(selector, suite, workload)) continue;
      wanted = true;
      unused.erase(selector);
    }
    return !wanted;
  });
}

// Likewise for contenders. The first subject always stays.
void keep_contenders(Benchmark& benchmark, const Request& request, std::set<std::string>& unused) {
  const std::string first = benchmark.subjects.front().name;
  const auto unwanted = [&](const Contender& contender) {
    unused.erase(contender.name);
    if (request.peers.empty()) return contender.on_request && request.action != Action::list;
    return contender.name != first && !request.peers.contains(contender.name);
  };
  std::erase_if(benchmark.subjects, unwanted);
  std::erase_if(benchmark.peers, unwanted);
}

std::vector<Selection> select(const Request& request) {
  std::set<std::string> unused_selectors = request.selectors;
  std::set<std::string> unused_peers = request.peers;
  unused_peers.erase("none");
  std::vector<Selection> selections;
  for (const Suite& suite : kSuites) {
    for (Benchmark& benchmark : suite.benchmarks()) {
      const size_t all = benchmark.workloads.size();
      keep_workloads(benchmark, suite, request, unused_selectors);
      if (benchmark.workloads.empty()) continue;
      keep_contenders(benchmark, request, unused_peers);
      selections.push_back({suite.name, benchmark, benchmark.workloads.size() == all});
    }
  }
  unused_selectors.merge(unused_peers);
  if (!unused_selectors.empty()) {
    throw std::invalid_argument("nothing to run matches '" + *unused_selectors.begin() +
                                "'; see --list");
  }
  return selections;
}

void describe(const Selection& selection, const Request& request) {
  for (const Workload& workload : selection.benchmark.workloads) {
    const std::string name = selection.suite + "/" + workload.name;
    std::string contenders;
    for (const Contender& contender : contenders_of(selection.benchmark)) {
      contenders += " " + contender.name + (contender.on_request ? " (on request)" : "");
      if (request.action != Action::commands) continue;
      std::cout << "# " << name << " on " << contender.name << "\n"
                << shell_line(command_for(workload, contender, request.settings)) << "\n";
    }
    if (request.action == Action::list) std::cout << name << ":" << contenders << "\n";
  }
}

bool measure_all(const std::vector<Selection>& selections, const Request& request) {
  const std::string& options = request.settings.msgc_options;
  std::cout << "Runs per median: " << request.settings.runs
            << ". Options: " << (options.empty() ? "default" : options) << ". Lower is better.\n"
            << std::endl;
  std::vector<Results> all;
  for (const Selection& selection : selections) {
    all.push_back(measure(selection.benchmark, request.settings));
    std::cout << markdown(all.back(), selection.complete) << std::flush;
  }
  if (!request.chart.empty() && !(std::ofstream(request.chart) << chart(all) << std::flush)) {
    throw std::runtime_error("cannot write " + request.chart);
  }
  return std::none_of(all.begin(), all.end(), [](const Results& one) { return one.failed; });
}

int serve(const Request& request) {
  if (request.action == Action::help) {
    std::cout << kUsage;
    return 0;
  }
  const std::vector<Selection> selections = select(request);
  if (request.action == Action::measure) return measure_all(selections, request) ? 0 : 1;
  for (const Selection& selection : selections) describe(selection, request);
  return 0;
}

}  // namespace
}  // namespace bench

int main(int count, char** arguments) {
  try {
    return bench::serve(bench::parse(count, arguments));
  } catch (const std::exception& error) {
    std::cerr << "msgc_bench: " << error.what() << "\n";
    return 2;
  }
}
