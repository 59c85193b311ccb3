// A face for unit tests. Its only roots are those that a test names, so results are exact.
#pragma once

#include <vector>

#include "collector/allocation/allocation.h"
#include "collector/instance.h"

namespace msgc::test {

class TestClient final : public collector::Client {
 public:
  std::vector<const void*> roots;
  trace::PointerRules rules;
  void (*on_mark_start)() = nullptr;

  trace::PointerRules pointer_rules() override { return rules; }
  world::StopRequest threads_to_stop() override { return {.all_threads = false, .threads = {}}; }
  Skip scan_roots(const world::StoppedWorld&, trace::Tracer& tracer,
                  const policy::CycleInfo&) override {
    tracer.mark_fields(Range::of(roots.data(), roots.size() * sizeof roots[0]));
    return Skip::none;
  }
  void on_event(collector::Event event) override {
    if (event == collector::Event::mark_start && on_mark_start != nullptr) on_mark_start();
  }
};

// An empty heap, default settings, no roots, and no cycle unless the test runs one.
TestClient& fresh_client();

template <typename T = void*>
T* allocate(size_t size, heap::Kind kind = heap::kClearedKind) {
  return static_cast<T*>(collector::allocate(the_collector, {size, kind}));
}

inline bool exists(const void* pointer) {
  return static_cast<bool>(heap::find_object(address_of(pointer)));
}

}  // namespace msgc::test
