#include "roots/inherited.h"

#include "heap/extent.h"
#include "os/memory/page_survey.h"
#include "roots/mapping_scanner.h"

namespace msgc::roots {
namespace {

bool is_inherited(const os::Mapping& mapping) {
  return !mapping.details.dont_fork && !mapping.details.wiped_by_fork;
}

}  // namespace

bool for_each_uninherited_range(FunctionRef<void(Range)> visit) {
  return os::for_each_mapping(true, [&](const os::Mapping& mapping) {
           if (!is_inherited(mapping)) visit(mapping.range);
         }) == 0;
}

// The program may have given its advice after the call above, so the copy checks for itself.
bool scan_inherited(std::span<const Range> ranges, Visitor& visitor) {
  size_t missing = heap::mapped_bytes();
  for (const Range range : ranges) missing += range.size();
  os::forget_survey();
  MappingScanner scanner(visitor);
  const int error = os::for_each_mapping(true, [&](const os::Mapping& mapping) {
    if (!is_inherited(mapping) || !mapping.is_own_memory()) return;
    heap::for_each_mapped_range([&](Range range) {
      if (range.overlaps(mapping.range)) missing -= range.intersect(mapping.range).size();
    });
    while (!ranges.empty() && ranges.front().end <= mapping.range.begin) ranges = ranges.subspan(1);
    for (const Range range : ranges) {
      const Range part = range.intersect(mapping.range);
      if (part.empty()) break;
      if (scanner.scan(mapping, part, {.kind = Origin::Kind::mapping, .name = {}}))
        missing -= part.size();
    }
  });
  return error == 0 && missing == 0;
}

}  // namespace msgc::roots
