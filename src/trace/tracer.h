// What the marker offers to those who know of roots, and what it asks of a face.
#pragma once

#include "heap/object.h"
#include "roots/visitor.h"

namespace msgc::trace {

// The marker, as seen from outside. All but drain() only mark and queue, so they never recurse.
class Tracer : public roots::Visitor {
 public:
  // Treats `word` as a pointer, to any byte of an object.
  virtual void mark(Address word) = 0;
  // Treats `word`, or each word of `words`, as if it stood in a scanned object.
  virtual void mark_field(Address word) = 0;
  virtual void mark_fields(Range words) = 0;
  // Marks what `object` points to, by its kind's rules, but not the object itself.
  virtual void mark_children(const heap::Object& object) = 0;
  // Marks all that is reachable from what has been marked.
  virtual void drain() = 0;

 protected:
  ~Tracer() = default;
};

struct PointerRules {
  // Whether unaligned, tagged and scrambled pointers count.
  bool odd_forms = false;
  // Null if a pointer to any byte of an object counts. Otherwise a bitmap of kMaxDisplacement bits
  // with the offsets, besides 0, that count outside stacks and registers.
  const uint64_t* displacements = nullptr;
  static constexpr size_t kMaxDisplacement = 4096;
};

// Where the pointers are in an object with Contents::custom: in a pattern of up to 64 words, which
// is repeated.
struct Fields {
  uint64_t pattern = 0;  // the top bit stands for the first word
  uint32_t stride = 0;   // in bytes
  uint32_t count = 0;    // 0 if they cannot be described so
};

// What counts as a pointer, and where an object has its pointers.
class ObjectModel {
 public:
  virtual PointerRules pointer_rules() = 0;
  // For objects with Contents::custom. Any marker may ask the first, also one without TLS. Objects
  // that it does not describe go to the second, no two calls of which overlap.
  virtual Fields fields_of(Range /*object*/, heap::Kind /*kind*/) { return {}; }
  virtual void trace_custom(const heap::Object& /*object*/, Tracer& /*tracer*/) {}

 protected:
  ~ObjectModel() = default;
};

}  // namespace msgc::trace
