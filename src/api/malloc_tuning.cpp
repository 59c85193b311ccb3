// The rest of <malloc.h>, whose functions would otherwise describe and tune glibc's idle heap.

#include <malloc.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <cstdio>

#include "collector/instance.h"
#include "heap/object.h"
#include "heap/pool.h"

namespace msgc::api {
namespace {

// The whole heap counts as one arena. Blocks of any size are in it, so none is "mmapped".
struct mallinfo2 describe_heap() {
  the_collector.ensure_started();
  const collector::Statistics totals = the_collector.statistics();
  struct mallinfo2 info {};
  info.uordblks = heap::allocated_bytes();
  info.arena = std::max<size_t>(totals.heap_bytes + totals.free_bytes, info.uordblks);
  info.fordblks = info.arena - info.uordblks;
  info.keepcost = std::min<size_t>(totals.free_bytes, info.fordblks);
  return info;
}

int capped(size_t bytes) { return static_cast<int>(std::min<size_t>(bytes, INT_MAX)); }

}  // namespace

extern "C" {

MSGC_EXPORT int malloc_trim(size_t /*pad*/) noexcept { return the_collector.trim() ? 1 : 0; }

// Real-time programs forbid trimming, so that a reserve which they have touched stays in memory.
// Every other parameter tunes something that we do not have. Only values that glibc refuses fail.
MSGC_EXPORT int mallopt(int parameter, int value) noexcept {
  constexpr unsigned kLargestFastBin = 160;
  if (parameter == M_TRIM_THRESHOLD) heap::keep_free_memory(static_cast<size_t>(value));
  return parameter == M_MXFAST && static_cast<unsigned>(value) > kLargestFastBin ? 0 : 1;
}

MSGC_EXPORT struct mallinfo2 mallinfo2() noexcept { return describe_heap(); }

MSGC_EXPORT struct mallinfo mallinfo() noexcept {
  const struct mallinfo2 wide = describe_heap();
  struct mallinfo info {};
  info.arena = capped(wide.arena);
  info.uordblks = capped(wide.uordblks);
  info.fordblks = capped(wide.fordblks);
  info.keepcost = capped(wide.keepcost);
  return info;
}

MSGC_EXPORT void malloc_stats() noexcept {
  const struct mallinfo2 info = describe_heap();
  for (const char* heading : {"Arena 0", "Total (incl. mmap)"}) {
    fprintf(stderr, "%s:\nsystem bytes     = %10zu\nin use bytes     = %10zu\n", heading,
            info.arena, info.uordblks);
  }
}

MSGC_EXPORT int malloc_info(int options, FILE* stream) noexcept {
  if (options != 0) return EINVAL;
  const struct mallinfo2 info = describe_heap();
  const collector::Statistics totals = the_collector.statistics();
  fprintf(stream,
          "<malloc version=\"1\">\n"
          "<total type=\"rest\" count=\"0\" size=\"%zu\"/>\n"
          "<system type=\"current\" size=\"%zu\"/>\n"
          "<system type=\"max\" size=\"%zu\"/>\n"
          "<aspace type=\"total\" size=\"%zu\"/>\n"
          "</malloc>\n",
          info.fordblks, info.arena, std::max<size_t>(totals.peak_heap_bytes, info.arena),
          totals.mapped_bytes);
  return 0;
}

}  // extern "C"

}  // namespace msgc::api
