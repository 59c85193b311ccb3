#pragma once

#include "heap/object.h"
#include "os/memory/pages.h"

namespace msgc::report {

// Visits the parts of an object that may hold pointers, without touching pages that nobody has.
void for_each_part(const heap::Object& object, const auto& visit) {
  constexpr size_t kOftenUntouched = 32 * kKiB;  // objects of that size are whole pages
  if (heap::kind_traits[object.kind].contents == heap::Contents::pointer_free) return;
  if (object.size < kOftenUntouched || !os::for_each_data_run(object.bytes(), visit))
    visit(object.bytes());
}

}  // namespace msgc::report
