// How the collector's costs grow with the heap.
#include "suites/suites.h"

namespace bench {
namespace {

Benchmark growing_heap() {
  const std::string program = built("gc_workloads");
  const double level = 1.25;
  return {
      .title = "Cost as the heap grows",
      .subjects = {msgc_as_libgc(), msgc_through_malloc()},
      .peers = {boehm()},
      .workloads = {{"100M", {program, "collect-tree", "100"}},
                    {"1G", {program, "collect-tree", "1024"}},
                    {"8G", {program, "collect-tree", "8192"}}},
      .tables = {{"marking", "marking time", "ms/GiB", {{kGrowth, "", level}}},
                 plain_table("metadata", "metadata per heap byte", "%", {{kGrowth, "", level}})},
  };
}

Benchmark leaking_nothing() {
  Contender disabled = preloaded_msgc("never-collecting");
  disabled.environment = {"BENCH_DISABLE_COLLECTION=1"};
  return {
      .title = "A long run that leaks nothing",
      .subjects = {preloaded_msgc()},
      .peers = {disabled},
      .workloads = {{"no-leaks", {built("malloc_workloads"), "no-leaks", "1024"}}},
      .tables = {plain_table("stopped", "share of the run stopped", "%", {{"no-leaks", "", 3}}),
                 time_table({{"no-leaks", disabled.name, 1.03}})},
  };
}

}  // namespace

std::vector<Benchmark> scaling_suite() { return {growing_heap(), leaking_nothing()}; }

}  // namespace bench
