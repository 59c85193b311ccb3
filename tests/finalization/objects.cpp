#include <list>
#include <vector>

#include "msgc.hpp"
#include "support/survival.h"

namespace {

constexpr int kBatch = 200;
constexpr int kMost = 190;
int alive = 0;

struct Named {
  std::vector<int> contents = std::vector<int>(250, 7);
  virtual ~Named() { CHECK(contents.back() == 7); }
};

struct Counted {
  Counted() { ++alive; }
  virtual ~Counted() { --alive; }
};

struct Both : Named, Counted {
  explicit Both(bool throws = false) {
    if (throws) throw 1;
  }
};

struct Aggregate {
  void* pointer;
  int number;
};

struct alignas(256) Aligned {
  void* pointer;
};

static_assert(msgc::is_pointer_free_v<const double[4]>);
static_assert(msgc::is_pointer_free_v<std::array<std::pair<int, double>, 4>>);
static_assert(!msgc::is_pointer_free_v<Aggregate> && !msgc::is_pointer_free_v<msgc::weak<int>>);
static_assert(!msgc::is_pointer_free_v<std::pair<int, char*>>);

void collect() {
  wipe_traces();
  msgc_collect();
}

std::vector<msgc::weak<Counted>> watched;
std::vector<Counted*> held;

NOINLINE void make_and_watch() {
  for (int count = 0; count < kBatch; ++count) {
    Both* const object = msgc::make<Both>();
    held.push_back(object);
    watched.emplace_back(msgc::weak<Both>(object));
    CHECK(watched.back().get() == held.back());
  }
}

NOINLINE int count_expired() {
  int count = 0;
  for (const msgc::weak<Counted>& pointer : watched) count += pointer.expired() ? 1 : 0;
  return count;
}

template <typename Exception>
bool throws(auto body) {
  try {
    body();
  } catch (const Exception&) {
    return true;
  }
  return false;
}

}  // namespace

CASE(make_destroys_unreachable_objects) {
  held.reserve(kBatch);
  make_and_watch();
  collect();
  CHECK(alive == kBatch && count_expired() == 0);
  held.assign(kBatch, nullptr);
  collect();
  CHECK(alive <= kBatch - kMost && count_expired() == kBatch - alive);
}

CASE(destroy_runs_the_destructor_once) {
  make_and_watch();
  for (Counted*& object : held) msgc::destroy(std::exchange(object, nullptr));
  CHECK(alive == 0 && count_expired() == kBatch);
  collect();
  CHECK(alive == 0);
}

CASE(an_object_whose_constructor_throws_is_not_finalized) {
  for (int count = 0; count < kBatch; ++count) CHECK(throws<int>([] { msgc::make<Both>(true); }));
  collect();
  CHECK(alive == 0);
}

CASE(make_scans_what_may_hold_pointers) {
  auto* const aggregate = msgc::make<Aggregate>(nullptr, 5);
  auto* const aligned = msgc::make<Aligned>();
  CHECK(aggregate->number == 5 && reinterpret_cast<uintptr_t>(aligned) % alignof(Aligned) == 0);
  CHECK(*msgc::make<const int>(3) == 3 && aligned->pointer == nullptr);
  std::list<void*, msgc::allocator<void*>> list(1);
  plant_victim(&aggregate->pointer);
  plant_victim(&aligned->pointer);
  plant_victim(&list.front());
  expect_survival();
  escape(aggregate);
  escape(aligned);
}

CASE(numbers_are_not_scanned) {
  auto* const array = msgc::make<std::array<double, 4>>();
  std::vector<long, msgc::allocator<long>> vector(1000);
  plant_victim(array->data());
  plant_victim(&vector.back());
  expect_victims_reclaimed();
  escape(array);
}

CASE(make_runs_destructors_before_it_gives_up) {
  restart_with_options("max_heap=8M");
  struct Large : Counted {
    std::array<char, 50000> bytes;
  };
  for (int count = 0; count < 2000; ++count) msgc::make<Large>();
  CHECK(throws<std::bad_alloc>([] { msgc::make<std::array<char, 16 << 20>>(); }));
}

CASE(bad_requests_throw) {
  static int outside;
  CHECK(throws<std::invalid_argument>([] { escape(msgc::weak<int>(&outside).get()); }));
  CHECK(throws<std::bad_alloc>([] { escape(msgc::allocator<int>().allocate(SIZE_MAX / 2)); }));
  CHECK(msgc::weak<int>().expired() && msgc::weak<int>(nullptr).expired());
}
