// Finalizers and weak references in msgc.h.
#include "collector/finalization/finalizers.h"

#include <cerrno>

#include "collector/allocation/allocation.h"
#include "collector/finalization/weak_links.h"
#include "collector/instance.h"
#include "msgc.h"

using namespace msgc;

namespace {

constinit thread_local bool in_finalizer = false;

// All the weak references to one block share a cell, which holds the block's address until it is
// cleared. Returns that cell, after making it from `spare` if there is none and that is not null.
Address* shared_cell(const heap::Object& target, Address* spare) {
  const collector::Exclusive exclusive;
  collector::WeakLinks::Table& links = collector::weak_links.by_target;
  if (const collector::WeakLink* link = links.find(target.begin)) {
    return pointer_to<Address>(link->word);
  }
  if (spare == nullptr) return nullptr;
  collector::start_finalization(the_collector);
  if (!links.add(target.begin, {address_of(spare), target.begin})) return nullptr;
  *spare = target.begin;
  heap::watch(target);
  heap::watch(heap::find_object(address_of(spare)));  // so that the link never outlasts its cell
  the_collector.evidence().entrust(target);
  return spare;
}

}  // namespace

size_t msgc_run_finalizers() {
  if (!collector::has_queued_finalizers() || in_finalizer) return 0;
  const int saved_errno = errno;
  in_finalizer = true;
  const size_t count = collector::run_finalizers();
  in_finalizer = false;
  errno = saved_errno;
  return count;
}

int msgc_set_finalizer(void* pointer, msgc_finalizer finalizer, void* data) {
  const heap::Object object = heap::find_object(address_of(pointer));
  if (!object) return EINVAL;
  {
    const collector::Exclusive exclusive;
    const collector::Finalizer record{
        .function = finalizer,
        .data = data,
        .offset = address_of(pointer) - object.begin,
        .data_is_root = !object.bytes().contains(address_of(data)),
    };
    collector::Finalizer previous;
    collector::start_finalization(the_collector);
    if (!collector::set_finalizer(object, record, previous)) return ENOMEM;
    collector::cancel_queued_finalizer(object);
    if (finalizer != nullptr) the_collector.evidence().entrust(object);
  }
  // Whoever makes work for the queue also empties it, so it cannot grow without bound.
  if (finalizer != nullptr) msgc_run_finalizers();
  return 0;
}

int msgc_weak_init(msgc_weak* weak, const void* pointer) {
  *weak = {};
  if (pointer == nullptr) return 0;
  const heap::Object target = heap::find_object(address_of(pointer));
  if (!target) return EINVAL;
  Address* cell = shared_cell(target, nullptr);
  if (cell == nullptr) {
    void* const spare = collector::allocate(
        the_collector, {.size = sizeof(Address), .kind = heap::kPointerFreeKind});
    cell = shared_cell(target, static_cast<Address*>(spare));
    if (cell == nullptr) return ENOMEM;
  }
  *weak = {cell, address_of(pointer) - target.begin};
  return 0;
}

void* msgc_weak_get(const msgc_weak* weak) {
  if (weak->cell == nullptr) return nullptr;
  const Address block = load_relaxed(*static_cast<const Address*>(weak->cell));
  return block != 0 ? pointer_to(block + weak->offset) : nullptr;
}
