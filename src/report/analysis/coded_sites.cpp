#include "report/analysis/coded_sites.h"

#include "report/analysis/contents.h"
#include "sites/codings.h"

namespace msgc::report {
namespace {

bool read_stopped_process(collector::RootScan scan_roots, roots::Visitor& visitor) {
  if (scan_roots(visitor) != Skip::none) return false;
  heap::for_each_object([&](const heap::Object& object) {
    for_each_part(object, [&](Range part) {
      visitor.visit(part, {.kind = roots::Origin::Kind::heap, .name = {}});
    });
  });
  return true;
}

// Returns whether that is news.
bool accuse(Account& account, const sites::Coding& coding) {
  Tally lost;
  for (const Tally& tally : account.kept.tallies) lost += tally;
  const double objects = std::min<double>(coding.objects, lost.objects);
  if (objects <= account.coded.objects) return false;
  account.coding = coding.name;
  return std::exchange(account.coded, {lost.bytes * objects / lost.objects, objects}).objects == 0;
}

}  // namespace

bool find_coded_pointers(collector::Collector& collector, const Samples& samples) {
  bool is_news = false;
  const auto site_of = [&](const heap::Object& object) -> uint32_t {
    const Sample* const sample = samples.find(object);
    return sample != nullptr ? sample->stack_id + 1 : 0;
  };
  const auto on_finding = [&](uint32_t site, const sites::Coding& coding) {
    if (Account* const account = stack_at(site - 1).account) is_news |= accuse(*account, coding);
  };
  collector.inspect_roots([&](collector::RootScan scan) {
    const auto read = [&](roots::Visitor& visitor) { return read_stopped_process(scan, visitor); };
    sites::CodingSearch{site_of, read, on_finding}.run();
  });
  return is_news;
}

}  // namespace msgc::report
