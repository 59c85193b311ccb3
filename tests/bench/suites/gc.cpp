// Programs that never free: one binary, on Boehm's library and on ours.
#include "suites/suites.h"

namespace bench {
namespace {

Benchmark against_boehm(const char* title, double time_goal, std::vector<Workload> workloads) {
  return {
      .title = title,
      .subjects = {msgc_as_libgc(), msgc_through_malloc()},
      .peers = {boehm()},
      .workloads = std::move(workloads),
      .tables = {time_table({{kEveryWorkload, "boehm", time_goal}}),
                 peak_table({{kEveryWorkload, "boehm", 1.25}})},
  };
}

std::vector<Workload> never_freeing(const std::string& threads) {
  std::vector<Workload> workloads;
  for (const char* name : {"trees", "buffers", "atomic-buffers", "mixed-buffers"}) {
    workloads.push_back({name + ("-" + threads), {built("gc_workloads"), name, threads}});
  }
  return workloads;
}

}  // namespace

std::vector<Benchmark> gc_suite() {
  const std::string program = built("gc_workloads");
  return {
      against_boehm("Never freeing, one thread", 0.5, never_freeing("1")),
      against_boehm("Never freeing, two threads", 0.33, never_freeing("2")),
      against_boehm("One full collection", 0.5,
                    {{"collect-tree", {program, "collect-tree", "512"}},
                     {"collect-graph", {program, "collect-graph", "8000000"}}}),
      {
          .title = "One full collection, through malloc",
          .subjects = {preloaded_msgc()},
          .peers = {boehm()},
          .workloads = {{"malloc-table", {program, "collect-table", "3000000"}},
                        {"malloc-list", {program, "collect-list", "6000000"}},
                        {"malloc-tree", {program, "collect-tree", "512"}}},
          .tables = {time_table({{"malloc-table", "boehm", 0.35}, {"malloc-list", "boehm", 1}}),
                     peak_table({{kEveryWorkload, "boehm", 1.25}})},
      },
      {
          .title = "Typed and finalized objects",
          .subjects = {msgc_as_libgc()},
          .peers = {boehm()},
          .workloads = {{"collect-typed-tree", {program, "collect-typed-tree", "256"}},
                        {"collect-typed-graph", {program, "collect-typed-graph", "3000000"}},
                        {"finalized-0", {program, "finalized", "0"}},
                        {"finalized-16", {program, "finalized", "16"}}},
          .tables = {time_table({{kEveryWorkload, "boehm", 1}}),
                     peak_table({{kEveryWorkload, "boehm", 1.25}})},
      },
  };
}

}  // namespace bench
