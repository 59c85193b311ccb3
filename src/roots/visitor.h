// How roots are handed to whoever traces them.
#pragma once

#include <string_view>

#include "world/skip.h"

namespace msgc::roots {

struct Origin {
  enum class Kind : uint8_t { registers, stack, mapping, added_range, kernel, heap };

  Kind kind;
  int thread = 0;                    // for registers and stacks
  std::string_view name;             // a mapping's path, or what the kernel holds the pointer for
  Address address = 0;               // where the bytes live, if they were copied out for the visit
  bool below_stack_pointer = false;  // dead, unless the program carves fibers out of its stack

  bool stays_readable = false;  // until the world resumes

  // Here an optimised loop may hold nothing but a pointer into the middle of a block.
  bool is_transient() const { return kind == Kind::registers || kind == Kind::stack; }
};

inline constexpr size_t kSmallestDeferred = 256 * kKiB;

class Visitor {
 public:
  // Unless `origin` says otherwise, the bytes are readable only during the call.
  virtual void visit(Range bytes, const Origin& origin) = 0;

  // For whole pages of a private, anonymous and readable mapping, at least kSmallestDeferred of
  // them. What is not passed to `scan_now`, in order of address, is the visitor's to scan in its
  // own way.
  virtual void visit_large(Range pages, FunctionRef<void(Range)> scan_now) { scan_now(pages); }

  void visit_word(Address word, const Origin& origin) {
    visit(Range::of(&word, sizeof word), origin);
  }

 protected:
  ~Visitor() = default;
};

}  // namespace msgc::roots
