// Disappearing links.
#include "boehm/runtime/messages.h"
#include "boehm/runtime/start.h"
#include "collector/finalization/finalizers.h"
#include "collector/finalization/weak_links.h"
#include "collector/instance.h"

using namespace msgc;
using namespace msgc::boehm;

namespace {

using collector::weak_links;
using Table = collector::WeakLinks::Table;

void check_link(void** link, const char* function) {
  if (link == nullptr || address_of(link) % sizeof(void*) != 0) {
    fail(function, "the link is null or misaligned");
  }
}

int add(Table& table, void** link, const void* target, const char* function) {
  check_link(link, function);
  initialize();
  if (GC_find_leak != 0) return kUnimplemented;
  const collector::Exclusive exclusive;
  collector::start_finalization(the_collector);
  if (collector::WeakLink* const known = table.find(address_of(link))) {
    known->target = address_of(target);
    return kDuplicate;
  }
  return table.add(address_of(link), {address_of(link), address_of(target)}) ? kSuccess : kNoMemory;
}

int move(Table& table, void** from, void** to, const char* function) {
  check_link(to, function);
  const collector::Exclusive exclusive;
  const collector::WeakLink* const known = table.find(address_of(from));
  if (known == nullptr) return kNotFound;
  if (from == to) return kSuccess;
  if (table.find(address_of(to)) != nullptr) return kDuplicate;
  const Address target = known->target;
  table.erase(address_of(from));
  // It takes the record that was just vacated.
  return table.add(address_of(to), {address_of(to), target}) ? kSuccess : kNoMemory;
}

int remove(Table& table, void** link) {
  const collector::Exclusive exclusive;
  return table.erase(address_of(link)) ? 1 : 0;
}

}  // namespace

MSGC_BOEHM int GC_register_disappearing_link(void** link) {
  const heap::Object holder = heap::find_object(address_of(link));
  if (!holder) fail(__func__, "the link is not in an object");
  return add(weak_links.by_word, link, pointer_to(holder.begin), __func__);
}

MSGC_BOEHM int GC_general_register_disappearing_link(void** link, const void* target) {
  return add(weak_links.by_word, link, target, __func__);
}
MSGC_BOEHM int GC_move_disappearing_link(void** from, void** to) {
  return move(weak_links.by_word, from, to, __func__);
}
MSGC_BOEHM int GC_unregister_disappearing_link(void** link) {
  return remove(weak_links.by_word, link);
}

MSGC_BOEHM int GC_register_long_link(void** link, const void* target) {
  return add(weak_links.long_by_word, link, target, __func__);
}
MSGC_BOEHM int GC_move_long_link(void** from, void** to) {
  return move(weak_links.long_by_word, from, to, __func__);
}
MSGC_BOEHM int GC_unregister_long_link(void** link) {
  return remove(weak_links.long_by_word, link);
}
