// Whether the space around objects that cannot move is reused and returned.
#include "suites/suites.h"

namespace bench {
namespace {

// Each workload twice: as it is, and calling malloc_trim after it frees.
std::vector<Workload> with_and_without_trim(const Strings& names, const char* mebibytes) {
  std::vector<Workload> workloads;
  for (const std::string& name : names) {
    const std::string program = built("fragmentation_workloads");
    workloads.push_back({name, {program, name, mebibytes, "0"}});
    workloads.push_back({name + "-trim", {program, name, mebibytes, "1"}});
  }
  return workloads;
}

Benchmark sparse(const char* title, const char* workload, std::vector<Contender> peers) {
  return {
      .title = title,
      .subjects = {preloaded_msgc()},
      .peers = std::move(peers),
      .workloads = with_and_without_trim({workload}, "1024"),
      .tables = {plain_table("resident", "resident, of the peak", "%", {{kEveryWorkload, "", 33}}),
                 plain_table("mappings", "mappings added by the holes", "")},
  };
}

Benchmark reuse() {
  std::vector<Workload> workloads = with_and_without_trim({"phases", "small-then-large"}, "250");
  for (Workload& workload : workloads) {
    if (workload.name.starts_with("small-then-large")) workload.msgc_options = "max_heap=325M";
  }
  return {
      .title = "Reuse by other sizes",
      .subjects = {preloaded_msgc()},
      .peers = allocators(),
      .workloads = workloads,
      .tables = {plain_table("footprint", "peak ÷ largest live size", "",
                             {{kEveryWorkload, "", 1.3}})},
  };
}

Benchmark idle() {
  const std::string program = built("fragmentation_workloads");
  return {
      .title = "Programs that hold nothing",
      .subjects = {preloaded_msgc()},
      .peers = allocators(),
      .workloads = {{"idle-after-buffers", {program, "bursts", "400", "409600"}},
                    {"idle-after-bursts", {program, "bursts", "48", "1"}},
                    {"thread-pool", {program, "thread-pool", "400", "100"}}},
      .tables = {plain_table("busy", "resident as the work ends", "MiB"),
                 plain_table("idle", "resident after 5 s", "MiB", {{kEveryWorkload, "", 40}})},
  };
}

}  // namespace

std::vector<Benchmark> fragmentation_suite() {
  return {sparse("One block in 64 kept, the rest freed", "sparse-freed", allocators()),
          sparse("One block in 64 kept, the rest lost", "sparse-lost", {}), reuse(), idle()};
}

}  // namespace bench
