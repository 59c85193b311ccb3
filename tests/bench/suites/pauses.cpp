// The longest stall that a program sees while it keeps replacing parts of a large heap.
#include "suites/suites.h"

namespace bench {

std::vector<Benchmark> pauses_suite() {
  const std::string program = built("gc_workloads");
  const Strings concurrent = {"concurrent=1"};
  Contender incremental = boehm();
  incremental.name = "boehm-incremental";
  incremental.environment = {"GC_ENABLE_INCREMENTAL=1"};
  incremental.on_request = true;
  return {{
      .title = "Pauses",
      .subjects = {msgc_as_libgc(), msgc_as_libgc("concurrent=1", "concurrent=1"),
                   msgc_through_malloc()},
      .peers = {boehm(), incremental},
      .workloads = {{"100M", {program, "stalls", "100"}},
                    {"1G", {program, "stalls", "1024"}},
                    {"4G", {program, "stalls", "4096"}}},
      .tables = {{"stall",
                  "longest stall",
                  "ms",
                  {{"1G", "boehm", 1.0 / 30, concurrent}, {kGrowth, "", 3, concurrent}}},
                 time_table({{"1G", "boehm", 1, concurrent}}),
                 peak_table({{"1G", "boehm", 1.25, concurrent}}),
                 plain_table("cycles", "collections while replacing", "")},
      .needs_calm = true,
  }};
}

}  // namespace bench
