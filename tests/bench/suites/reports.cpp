// What it costs to know where the leaks come from.
#include "suites/suites.h"

namespace bench {

std::vector<Benchmark> reports_suite() {
  const std::vector<Workload> workloads = {
      {"lua", {"lua5.4", script("objects.lua")}},
      {"perl", {"perl", script("index.pl")}},
      {"sqlite3", {"sqlite3", "-bail", ":memory:", ".read '" + script("orders.sql") + "'"}},
      {"containers", {built("container_workloads"), "containers", "1"}},
  };
  const std::string record = "report=" + built("bench.record");
  // heaptrack's own lines surround the program's.
  const Strings heaptrack = {
      "sh", "-c", R"(heaptrack -o "$0" "$@" | sed '1,/^starting app/d; /^Heaptrack finished/,$d')",
      built("bench.heaptrack")};
  return {
      {
          .title = "Sampled reporting",
          .subjects = {preloaded_msgc("sampled", record.c_str())},
          .peers = {preloaded_msgc("plain")},
          .workloads = workloads,
          .tables = {time_table({{kMean, "plain", 1.03}}), peak_table()},
      },
      {
          .title = "Recording every block",
          .subjects = {{.name = "leaks", .wrapper = {BENCH_BUILD "/msgc", "leaks", "--"}}},
          .peers = {{.name = "heaptrack", .wrapper = heaptrack}, {"glibc"}},
          .workloads = workloads,
          .tables = {time_table({{kEveryWorkload, "heaptrack", 0.5}})},
      },
  };
}

}  // namespace bench
