// Leaks in C++, around exceptions.
#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "scenes.h"

namespace shop {

struct Order {
  std::vector<int> items = std::vector<int>(25);
  std::shared_ptr<Order> partner;
};

template <typename T>
struct Shelf {
  NOINLINE static void stock(int count) { use(new T[count]); }
};

NOINLINE void lose_partners() {
  const auto first = std::make_shared<Order>();
  first->partner = std::make_shared<Order>();
  first->partner->partner = first;
}

NOINLINE void lose_by_throwing() {
  use(new Order);
  throw std::runtime_error("caught");
}

// The end pointer of each vector would be the address of the lost block, were they packed tight.
NOINLINE void lose_beside_full_vectors() {
  static auto* const kept = new std::vector<std::vector<long>>(50);
  for (std::vector<long>& full : *kept) {
    full.resize(8);
    use(new long[8]);
  }
}

}  // namespace shop

int main(int count, char** /*arguments*/) {
  if (count > 1) return shop::lose_beside_full_vectors(), 0;
  static auto* const kept = new std::map<int, std::string>{{1, std::string(100, 'k')}};
  use(kept);
  shop::Shelf<double>::stock(9);
  shop::lose_partners();
  try {
    shop::lose_by_throwing();
  } catch (const std::runtime_error& error) {
    puts(error.what());
  }
  const auto in_lambda = [](size_t size) NOINLINE { use(new std::string(size, 'x')); };
  in_lambda(70);
}
