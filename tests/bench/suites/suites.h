// The suites, and the pieces that they share. To add one, write its file and list it in kSuites.
#pragma once

#include <array>
#include <utility>

#include "driver/benchmark.h"

namespace bench {

std::vector<Benchmark> malloc_suite();
std::vector<Benchmark> gc_suite();
std::vector<Benchmark> clients_suite();
std::vector<Benchmark> startup_suite();
std::vector<Benchmark> scaling_suite();
std::vector<Benchmark> pauses_suite();
std::vector<Benchmark> services_suite();
std::vector<Benchmark> fragmentation_suite();
std::vector<Benchmark> reports_suite();

struct Suite {
  const char* name;
  std::vector<Benchmark> (*benchmarks)();
  bool by_default;  // false for those that take minutes or many gigabytes
};

inline constexpr std::array kSuites{
    Suite{"malloc", malloc_suite, true},      Suite{"gc", gc_suite, true},
    Suite{"clients", clients_suite, true},    Suite{"startup", startup_suite, true},
    Suite{"scaling", scaling_suite, false},   Suite{"pauses", pauses_suite, false},
    Suite{"services", services_suite, false}, Suite{"fragmentation", fragmentation_suite, false},
    Suite{"reports", reports_suite, false},
};

// A file in this folder's part of the build tree, and one in scripts/.
inline std::string built(const char* name) { return std::string(BENCH_PROGRAMS "/") + name; }
inline std::string script(const char* name) { return std::string(BENCH_SCRIPTS "/") + name; }

inline Contender preloaded_msgc(const char* name = "msgc", const char* options = "") {
  return {name, Loading::preload, "libmsgc.so", options};
}

inline std::vector<Contender> allocators() {
  return {{"jemalloc", Loading::preload, BENCH_JEMALLOC},
          {"mimalloc", Loading::preload, BENCH_MIMALLOC},
          {"tcmalloc", Loading::preload, BENCH_TCMALLOC},
          {"glibc"}};
}

inline Contender msgc_as_libgc(const char* name = "msgc", const char* options = "") {
  return {name, Loading::library_path, "compat/libgc.so.1", options};
}

inline Contender boehm() { return {"boehm", Loading::as_linked, BENCH_BOEHM}; }

// gc_workloads allocates with malloc when it finds libmsgc.so loaded.
inline Contender msgc_through_malloc() {
  Contender contender = preloaded_msgc("preloaded");
  contender.on_request = true;
  return contender;
}

inline Table time_table(std::vector<Goal> goals = {}) {
  return {kTime, "time", "ms", std::move(goals)};
}

inline Table peak_table(std::vector<Goal> goals = {}) {
  return {kPeak, "peak memory", "MiB", std::move(goals)};
}

inline Table plain_table(const char* metric, const char* title, const char* unit,
                         std::vector<Goal> goals = {}) {
  return {metric, title, unit, std::move(goals), false};
}

}  // namespace bench
