#include "roots/protected_heap.h"

#include <sys/mman.h>

#include "heap/large.h"
#include "heap/object.h"
#include "os/array.h"
#include "roots/mapping_scanner.h"

namespace msgc::roots {
namespace {

struct Exposure {
  Range pages;
  int protection;
};
constinit os::Array<Exposure> exposures;

}  // namespace

Skip expose_heap_pages(const os::Mapping& mapping, Range part, Visitor& visitor) {
  if (mapping.protection == (PROT_READ | PROT_WRITE) && !mapping.has_file) return Skip::none;
  heap::note_changed_protection();
  if ((mapping.protection & PROT_READ) == 0) {
    if (!exposures.push({part, mapping.protection})) return Skip::out_of_memory;
    if (os::failed(set_protection(part, mapping.protection | PROT_READ)))
      return Skip::unreadable_memory;
  }
  const Origin origin{.kind = Origin::Kind::mapping, .name = "protected heap pages"};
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
    set_protection(exposure.pages, exposure.protection);
  }
}

}  // namespace msgc::roots
