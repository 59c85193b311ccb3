// What it costs to know where the leaks come from.
#include "suites/suites.h"

namespace bench {
namespace {

std::vector<Workload> workloads(const std::string& prefix) {
  return {
      {prefix + "lua", {"lua5.4", script("objects.lua")}},
      {prefix + "perl", {"perl", script("index.pl")}},
      {prefix + "sqlite3",
       {"sqlite3", "-bail", ":memory:", ".read '" + script("orders.sql") + "'"}},
      {prefix + "containers", {built("container_workloads"), "containers", "1"}},
  };
}

}  // namespace

std::vector<Benchmark> reports_suite() {
  // The others are so short that loading libunwind and the search at exit are most of their cost.
  std::vector<Workload> sampled = workloads("sampled-");
  const std::string repeated = "for _ = 1, 8 do dofile([[" + script("objects.lua") + "]]) end";
  sampled.push_back({"sampled-long-lua", {"lua5.4", "-e", repeated}});
  const std::string record = "report=" + built("bench.record");
  // heaptrack's own lines surround the program's.
  const Strings heaptrack = {
      "sh", "-c", R"(heaptrack -o "$0" "$@" | sed '1,/^starting app/d; /^Heaptrack finished/,$d')",
      built("bench.heaptrack")};
  return {
      {
          .title = "Sampled reporting",
          .subjects = {preloaded_msgc("msgc", record.c_str())},
          .peers = {preloaded_msgc("plain")},
          .workloads = sampled,
          .tables = {time_table({{kMean, "plain", 1.03}}), peak_table()},
      },
      {
          .title = "Recording every block",
          .subjects = {{.name = "msgc", .wrapper = {BENCH_BUILD "/msgc", "leaks", "--"}}},
          .peers = {{.name = "heaptrack", .wrapper = heaptrack}, {"glibc"}},
          .workloads = workloads("leaks-"),
          .tables = {time_table({{kEveryWorkload, "heaptrack", 0.5}})},
      },
  };
}

}  // namespace bench
