// Programs that free what they allocate, beside other allocators.
#include "suites/suites.h"

namespace bench {

std::vector<Benchmark> malloc_suite() {
  const std::string program = built("malloc_workloads");
  const std::string containers = built("container_workloads");
  return {{
      .title = "Programs that free",
      .subjects = {preloaded_msgc()},
      .peers = allocators(),
      .workloads =
          {
              {"churn-1", {program, "churn", "1"}},
              {"churn-2", {program, "churn", "2"}},
              {"batches-1", {program, "batches", "1"}},
              {"batches-2", {program, "batches", "2"}},
              {"wide-churn-1", {program, "wide-churn", "1"}},
              {"wide-churn-2", {program, "wide-churn", "2"}},
              {"containers-1", {containers, "containers", "1"}},
              {"containers-2", {containers, "containers", "2"}},
              {"producer-consumer", {program, "producer-consumer"}},
              {"exchange", {program, "exchange"}},
              {"mixed-exchange", {program, "mixed-exchange", "2"}},
              {"long-list", {program, "long-list"}},
              {"grow-and-free", {program, "grow-and-free", "400"}},
              {"large-blocks", {program, "large-blocks"}},
              {"realloc", {program, "realloc"}},
              {"buffers-in-turn", {program, "buffers-in-turn"}},
              {"short-threads", {program, "short-threads"}},
              {"perl", {"perl", script("index.pl")}},
              {"perl-hashes", {"perl", script("hashes.pl")}},
              {"lua", {"lua5.4", script("objects.lua")}},
              {"sqlite3", {"sqlite3", "-bail", ":memory:", ".read '" + script("orders.sql") + "'"}},
              {"sqlite3-index",
               {"sqlite3", "-bail", ":memory:", ".read '" + script("indexes.sql") + "'"}},
          },
      .tables = {time_table({{kMean, "jemalloc", 0.75},
                             {kMean, "mimalloc", 0.9},
                             {kWorst, "jemalloc", 1.1},
                             {kWorst, "mimalloc", 1.1},
                             {kWorst, "tcmalloc", 1.1},
                             {kWorst, "glibc", 1.1},
                             {"mixed-exchange", "tcmalloc", 1},
                             {"long-list", "mimalloc", 1},
                             {"buffers-in-turn", "glibc", 1},
                             {"perl-hashes", "mimalloc", 1},
                             {"sqlite3-index", "jemalloc", 1}}),
                 peak_table({{kMean, "jemalloc", 1.2}})},
  }};
}

}  // namespace bench
