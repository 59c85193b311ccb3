// Fills containers that hold no plain pointer to their elements, and prints a digest of them.
#include <tbb/concurrent_vector.h>

#include <boost/interprocess/offset_ptr.hpp>
#include <cstdio>
#include <string>
#include <vector>

namespace {

// It points to where each segment's element 0 would be.
template <typename T>
using Segmented = tbb::concurrent_vector<T, std::allocator<T>>;

struct Record {
  boost::interprocess::offset_ptr<Record> next;
  size_t numbers[60];
};
constexpr size_t kRecords = 300000;

size_t digest = 0;
void add(size_t value) { digest = 1000003 * digest + value; }

void one_vector() {
  Segmented<std::string> lines;
  for (size_t number = 0; number < 2500000; ++number)
    lines.push_back(std::to_string(number).append(50, '.'));
  for (const std::string& line : lines) add(std::hash<std::string>()(line));
}

void many_vectors() {
  std::vector<Segmented<size_t>> rows(2500);
  size_t number = 0;
  for (Segmented<size_t>& row : rows) {
    while (row.size() < 9000) row.push_back(++number);
  }
  for (const Segmented<size_t>& row : rows) std::for_each(row.begin(), row.end(), add);
}

void offset_table() {
  std::vector<decltype(Record::next)> table;
  while (table.size() < kRecords) table.emplace_back(new Record{nullptr, {table.size()}});
  for (const auto& record : table) add(record->numbers[0]);
}

void offset_list() {
  decltype(Record::next) head;
  for (size_t number = 0; number < kRecords; ++number) head = new Record{head, {number}};
  for (size_t count = 0; count < kRecords; ++count, head = head->next) add(head->numbers[0]);
}

}  // namespace

int main(int /*count*/, char** arguments) {
  const std::string name = arguments[1];
  if (name == "one_vector") one_vector();
  if (name == "many_vectors") many_vectors();
  if (name == "offset_table") offset_table();
  if (name == "offset_list") offset_list();
  std::printf("%zx\n", digest);
}
