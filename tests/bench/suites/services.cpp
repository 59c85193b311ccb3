// What a large service that leaks gets from libmsgc.so with default options.
#include "suites/suites.h"

namespace bench {

std::vector<Benchmark> services_suite() {
  const std::string program = built("service_workloads");
  const Contender jemalloc = allocators().front();
  return {
      {.title = "Stalls in a service",
       .subjects = {preloaded_msgc()},
       .peers = {jemalloc},
       .workloads = {{"redis", {program, "redis", "1024"}},
                     {"heap", {program, "heap", "1024"}},
                     {"mapping", {program, "mapping", "1024"}},
                     {"no-userfaultfd", {program, "no-userfaultfd", "1024"}}},
       .tables = {{"stall",
                   "worst request",
                   "ms",
                   {{"redis", "jemalloc", 4},
                    {"heap", "jemalloc", 4},
                    {"mapping", "jemalloc", 4},
                    {"no-userfaultfd", "jemalloc", 8}}},
                  time_table({{"redis", "jemalloc", 1.03}})},
       .needs_calm = true},
      {.title = "Stops in a service",
       .subjects = {preloaded_msgc()},
       .peers = {},
       .workloads = {{"100M", {program, "heap", "100"}},
                     {"1G", {program, "heap", "1024"}},
                     {"4G", {program, "heap", "4096"}}},
       .tables = {plain_table("stop", "longest stop", "ms", {{kEveryWorkload, "", 2}})},
       .needs_calm = true},
      {.title = "A slow leak",
       .subjects = {preloaded_msgc()},
       .peers = {},
       .workloads = {{"256M", {program, "slow-leak", "256"}}},
       .tables = {plain_table("over_live", "peak over live", "", {{"256M", "", 1.25}}),
                  plain_table("core", "share of one core", "%", {{"256M", "", 5}})}},
      {.title = "Leaking in a crowded process",
       .subjects = {preloaded_msgc()},
       .peers = {},
       .workloads = {{"threads", {program, "threads", "2000"}},
                     {"sockets", {program, "sockets", "16000"}},
                     {"mappings", {program, "mappings", "30000"}}},
       .tables = {plain_table("slowdown", "CPU time over that without them", "",
                              {{kEveryWorkload, "", 2}})}},
  };
}

}  // namespace bench
