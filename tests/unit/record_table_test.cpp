#include "collector/finalization/record_table.h"

#include <gtest/gtest.h>

#include <map>
#include <random>

#include "collector/instance.h"

namespace msgc::collector {
namespace {

TEST(RecordTable, AgreesWithAMap) {
  the_collector.ensure_started();
  static RecordTable<uint64_t> table;
  std::map<Address, uint64_t> model;
  std::mt19937_64 random(4);
  for (uint64_t step = 1; step <= 200000; ++step) {
    const Address key = (1 + random() % 6000) << (3 + step % 3 * 5);  // three strides
    const uint64_t* const found = table.find(key);
    ASSERT_EQ(found != nullptr ? *found : 0, model.contains(key) ? model[key] : 0);
    if (step % 20000 == 0) {
      const auto unwanted = [&](uint64_t value) { return value % 7 < step / 20000 % 8; };
      table.erase_if([&](Address, uint64_t value) { return unwanted(value); });
      std::erase_if(model, [&](const auto& entry) { return unwanted(entry.second); });
    } else if (step / 30000 % 2 == 1 && random() % 2 == 0 && !model.empty()) {
      const auto [taken, value] = table.take_any();
      ASSERT_EQ(model.at(taken), value);
      model.erase(taken);
    } else if (random() % 4 == 0) {
      ASSERT_EQ(table.erase(key), model.erase(key) == 1);
    } else if (found == nullptr) {
      ASSERT_TRUE(table.add(key, step));
      model[key] = step;
    }
    ASSERT_EQ(table.size(), model.size());
  }
  std::map<Address, uint64_t> listed;
  table.for_each([&](Address key, uint64_t value) { listed[key] = value; });
  EXPECT_EQ(listed, model);
}

}  // namespace
}  // namespace msgc::collector
