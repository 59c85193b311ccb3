#include "roots/protected_heap.h"

#include <sys/mman.h>

#include "heap/large.h"
#include "heap/object.h"
#include "os/memory/array.h"
#include "os/memory/pages.h"
#include "roots/memory_reader.h"

namespace msgc::roots {
namespace {

struct Exposure {
  Range pages;
  int protection;
};
constinit os::Array<Exposure> exposures;

// Marking such pages would raise SIGBUS.
bool ends_past_its_file(Range pages, Visitor& visitor, const Origin& origin) {
  MemoryReader reader(visitor);
  return !reader.visit({pages.end - 8, pages.end}, origin) || reader.take_passed_over();
}

}  // namespace

Skip expose_heap_pages(const os::Mapping& mapping, Range part, Visitor& visitor) {
  if (mapping.protection == (PROT_READ | PROT_WRITE) && !mapping.has_file) return Skip::none;
  heap::note_changed_protection();
  if ((mapping.protection & PROT_READ) == 0) {
    if (!exposures.push({part, mapping.protection})) return Skip::out_of_memory;
    if (os::failed(os::set_protection(part, mapping.protection | PROT_READ)))
      return Skip::unreadable_memory;
  }
  const Origin origin{.kind = Origin::Kind::mapping, .name = "protected heap pages"};
  if (mapping.has_file && ends_past_its_file(part, visitor, origin)) return Skip::unreadable_memory;
  for (Address address = part.begin; address < part.end;) {
    const heap::Object object = heap::find_object(address);
    if (object) visitor.visit_word(object.begin, origin);
    address = object ? object.bytes().end : address + 16;
  }
  return Skip::none;
}

void restore_heap_protection() {
  while (!exposures.empty()) {
    const Exposure exposure = exposures.pop();
    os::set_protection(exposure.pages, exposure.protection);
  }
}

}  // namespace msgc::roots
