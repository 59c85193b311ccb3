// Debian's own binaries of programs written for Boehm's collector.
#include "suites/suites.h"

namespace bench {

std::vector<Benchmark> clients_suite() {
  return {{
      .title = "Clients of libgc",
      .subjects = {msgc_as_libgc()},
      .peers = {boehm()},
      .workloads =
          {
              {"guile", {"guile", "--no-auto-compile", script("symbolic.scm")}},
              {"nix",
               {"nix-instantiate", "--store", "dummy://", "--eval", "--strict",
                script("packages.nix")}},
              {"ecl", {"ecl", "--norc", "--shell", script("records.lisp")}},
              {"w3m", {"w3m", "-dump", "-cols", "120", built("tables.html")}},
          },
      .tables = {time_table({{kMean, "boehm", 0.8}}),
                 peak_table({{kEveryWorkload, "boehm", 1.25}})},
  }};
}

}  // namespace bench
