// Telling a hidden structure from a leak, by looking for its addresses in other forms.
//
// A leak leaves no trace of its blocks' addresses, while a program that means to come back to them
// has one for each. So every live word is decoded in every form, and the lost blocks that it then
// mentions are counted by site, form and offset in the block. Ordinary data mentions blocks too,
// but it mentions the next offset just as often, and a decoy of the heap that lies before it. A
// site is found out if its count is far above those, and if the mentioned blocks with what they
// hold are a fair share of its loss, which a few stale copies are not.
#pragma once

#include "heap/lookup.h"
#include "roots/visitor.h"

namespace msgc::sites {

struct Coding {
  const char* name;  // as in "shifted pointers"
  size_t objects;    // about how many of the site's lost ones are mentioned
};

struct CodingSearch {
  // Numbers an object's site from 1, or gives 0 if that is unknown.
  FunctionRef<uint32_t(const heap::Object&)> site_of;
  // Shows the visitor the roots, and the heap's memory with its addresses. Returns false if some
  // could not be read.
  FunctionRef<bool(roots::Visitor&)> read_memory;
  FunctionRef<void(uint32_t site, const Coding&)> on_finding;  // once for a site

  // The heap is swept, its blocks are pinned or the world is stopped, and the objects that were
  // found unreachable can be read. Returns false if the search could not be completed.
  bool run() const;
};

}  // namespace msgc::sites
