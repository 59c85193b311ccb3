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
              {"asymptote", {"asy", script("curves.asy")}},
              {"crystal", {"crystal", "build", "--no-codegen", script("orders.cr")}},
              {"ecl", {"ecl", "--norc", "--shell", script("records.lisp")}},
              {"fauhdlc", {"fauhdlc", "-o", "/dev/null", script("counter.vhdl")}, "", 3},
              {"guile", {"guile-3.0", "--no-auto-compile", script("symbolic.scm")}},
              {"lilypond", {"lilypond", "--silent", "-dno-print-pages", script("scales.ly")}},
              {"macaulay2", {"M2-binary", "--script", script("ideals.m2")}},
              {"mmv", {"mmv", "-n", "/usr/include/linux/*.h", "/usr/include/linux/#1.i"}, "", 10},
              {"neko", {"neko", built("tables.n")}},
              {"nix",
               {"nix-instantiate", "--store", "dummy://", "--eval", "--strict",
                script("packages.nix")}},
              {"parser3", {"parser3", script("catalogue.p")}},
              {"poke", {"poke", "--no-init-file", "-L", script("records.pk")}},
              {"stalin",
               {"/usr/lib/stalin/stalin", "-I", "/usr/lib/stalin", "-On", "-c", built("queens")}},
              {"w3m", {"w3m", "-dump", "-cols", "120", built("tables.html")}},
          },
      .tables = {time_table({{kMean, "boehm", 0.85}, {kEveryWorkload, "boehm", 1.1}}),
                 peak_table({{kMean, "boehm", 1.05}, {kEveryWorkload, "boehm", 1.25, {}, 2}})},
  }};
}

}  // namespace bench
