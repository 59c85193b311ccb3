#pragma once

#include "collector/cycle.h"
#include "trace/strategies/strategies.h"

namespace msgc::collector {

// The memory that cycles use in turn. A process that never collects does without it.
struct Workspace : Pinned {
  explicit Workspace(Client& client) : marking(client) {}

  trace::Marking marking;
  trace::Strategies strategies{marking};
  std::optional<Cycle> cycle;
};

}  // namespace msgc::collector
