// What a preloaded library costs a program that does nothing.
#include "suites/suites.h"

namespace bench {

std::vector<Benchmark> startup_suite() {
  return {{
      .title = "Starting a program",
      .subjects = {preloaded_msgc()},
      .peers = allocators(),
      .workloads = {{.name = "true", .command = {"true"}, .launches = 100}},
      .tables = {time_table({{"true", "jemalloc", 1}}), peak_table({{"true", "jemalloc", 1}})},
  }};
}

}  // namespace bench
