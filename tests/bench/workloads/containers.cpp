// The standard containers, through operator new and sized delete.
#include <list>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include "workload.h"

namespace workload {
namespace {

struct Record {
  std::string name;
  std::vector<size_t> values;
};

std::shared_ptr<Record> make_record(Random& random) {
  auto record = std::make_shared<Record>();
  record->name.assign(random.between(8, 80), 'r');
  for (size_t count = random.below(12); count > 0; --count) record->values.push_back(count);
  return record;
}

// Builds records, indexes them two ways, copies an index, and lets it all go.
void index_records(Random& random) {
  constexpr size_t kRecords = 500;
  std::list<std::shared_ptr<Record>> records;
  std::map<size_t, std::list<std::string>> names_by_group;
  std::unordered_map<size_t, std::shared_ptr<Record>> by_number;
  size_t expected = 0;
  for (size_t number = 0; number < kRecords; ++number) {
    const std::shared_ptr<Record>& record = records.emplace_back(make_record(random));
    expected += record->name.size() + record->values.size();
    names_by_group[random.below(100)].push_back(record->name);
    by_number.emplace(number, record);
  }
  records.clear();

  size_t found = 0;
  for (const auto& [group, names] : std::map(names_by_group)) {
    for (const std::string& name : names) found += name.size();
  }
  for (size_t number = 0; number < kRecords; ++number) {
    found += by_number.extract(number).mapped()->values.size();
  }
  check(found == expected, "the containers lost data");
}

void containers(size_t thread) {
  Random random(thread);
  for (int round = 0; round < 1000; ++round) index_records(random);
}

}  // namespace
}  // namespace workload

int main(int count, char** arguments) {
  using namespace workload;
  return run_main(count, arguments, "malloc",
                  {{"containers", 1, [](Numbers threads) { on_threads(threads[0], containers); }}});
}
