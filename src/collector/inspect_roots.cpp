// Showing the roots to someone who marks nothing.
#include "collector/collector.h"
#include "collector/pause.h"
#include "heap/census.h"

namespace msgc::collector {
namespace {

class RootForwarder final : public Tracer {
 public:
  explicit RootForwarder(roots::Visitor& visitor) : visitor_(visitor) {}
  void visit(Range bytes, const roots::Origin& origin) override { visitor_.visit(bytes, origin); }
  void mark(Address word) override { visit_word(word, kRecord); }
  void mark_field(Address word) override { mark(word); }
  void mark_fields(Range words) override { visit(words, kRecord); }
  void mark_children(const heap::Object& object) override {
    if (heap::kind_traits[object.kind].contents != heap::Contents::pointer_free)
      mark_fields(object.bytes());
  }
  void drain() override {}

 private:
  static constexpr roots::Origin kRecord{.kind = roots::Origin::Kind::heap, .name = "a finalizer"};
  roots::Visitor& visitor_;
};

}  // namespace

Skip Collector::inspect_roots(FunctionRef<void(RootScan)> look) {
  if (!in_known_process()) return Skip::unknown_process;
  if (Exclusive::held_by_caller() || !stack_.exists()) return Skip::abandoned;
  const Exclusive exclusive;
  Skip skip = Skip::none;
  stack_.run([&](const Caller& caller) {
    settle();
    heap::finish_sweep();
    const auto show_roots = [&](const world::StoppedWorld& world) {
      look([&](roots::Visitor& visitor) {
        RootForwarder forwarder(visitor);
        return scan_roots(context_, world, forwarder, {.trigger = Trigger::request});
      });
      return Skip::none;
    };
    skip = pause(context_, caller, show_roots).skip;
  });
  return skip;
}

}  // namespace msgc::collector
