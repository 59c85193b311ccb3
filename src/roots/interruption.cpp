#include "roots/interruption.h"

namespace msgc::roots {

void note_interruption(ucontext_t& /*context*/) {}

}  // namespace msgc::roots
