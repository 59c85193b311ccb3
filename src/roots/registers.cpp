#include "roots/registers.h"

namespace msgc::roots {

void scan_registers(const world::StoppedThread& thread, Visitor& visitor) {
  const Origin origin{.kind = Origin::Kind::registers, .thread = thread.id, .name = {}};
  visitor.visit(thread.general_registers, origin);
  visitor.visit(thread.vector_registers, origin);
  visitor.visit_word(thread.segment_base, origin);
  visitor.visit_word(thread.alternate_stack,
                     {.kind = Origin::Kind::kernel, .thread = thread.id, .name = "sigaltstack"});
  // A thread may run on a stack from malloc, which its descriptor is then part of.
  visitor.visit_word(thread.thread_pointer, origin);
}

}  // namespace msgc::roots
