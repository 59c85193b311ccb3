#include "boehm/marking/toggle_refs.h"

#include <algorithm>

#include "boehm/abi.h"
#include "boehm/runtime/call_client.h"
#include "os/memory/array.h"

namespace msgc::boehm {
namespace {

enum Strength : int { kDropped, kStrong, kWeak };

struct ToggleRef {
  void* object;
  Strength strength;
};

using Judge = Strength (*)(void* object);

constinit os::Array<ToggleRef> refs;
constinit Judge judge = nullptr;

void drop_if(auto unwanted) {
  refs.truncate(std::remove_if(refs.begin(), refs.end(), unwanted) - refs.begin());
}

}  // namespace

void update_toggle_refs() {
  const auto callback = load_relaxed(judge);
  if (callback == nullptr) return;
  as_client([&] {
    for (ToggleRef& ref : refs) ref.strength = callback(ref.object);
  });
  drop_if([](const ToggleRef& ref) { return ref.strength == kDropped; });
}

void mark_strong_toggle_refs(trace::Tracer& tracer) {
  for (const ToggleRef& ref : refs) {
    if (ref.strength == kStrong) tracer.mark(address_of(ref.object));
  }
}

void drop_dead_toggle_refs() {
  drop_if([](const ToggleRef& ref) {
    const heap::Object object = heap::find_object(address_of(ref.object));
    return !object || !heap::is_marked(object);
  });
}

}  // namespace msgc::boehm

using namespace msgc;
using namespace msgc::boehm;

MSGC_BOEHM_ACCESSORS(toggleref_func, judge);

MSGC_BOEHM int GC_toggleref_add(void* object, int strong) {
  const collector::Exclusive exclusive;
  if (judge == nullptr) return kSuccess;
  return refs.push({object, strong != 0 ? kStrong : kWeak}) ? kSuccess : kNoMemory;
}
