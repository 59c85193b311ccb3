// A server whose table grows, though no variable holds it: main owns it through two small objects.
// Its worker waits for a line of input while it points straight at the table.
#include <unistd.h>

#include <memory>
#include <thread>
#include <vector>

struct Table {
  std::vector<std::unique_ptr<char[]>> rows;
};

struct Store {
  std::unique_ptr<Table> table = std::make_unique<Table>();
};

struct Server {
  // With these, make_unique is too large to be taken for a wrapper of the allocator.
  std::vector<int> ports{80, 443};
  std::vector<int> limits{1, 2, 3};
  std::unique_ptr<Store> store = std::make_unique<Store>();
};

[[gnu::noinline]] static void fill(Table* table) {
  for (int row = 0; row < 40000; ++row) table->rows.push_back(std::make_unique<char[]>(1000));
  void* volatile borrowed = table->rows.data();
  char letter = 0;
  if (write(STDOUT_FILENO, "idle\n", 5) != 5 || read(STDIN_FILENO, &letter, 1) != 1) _exit(4);
  if (borrowed == nullptr) _exit(5);
}

int main() {
  const auto server = std::make_unique<Server>();
  std::thread([&] { fill(server->store->table.get()); }).join();
}
