// Handing a helper's marker the bytes that it has had copied out of the program's mappings.
#pragma once

#include "trace/marker.h"

namespace msgc::collector {

inline constexpr roots::Origin kMappingOrigin{.kind = roots::Origin::Kind::mapping, .name = {}};

class MarkerVisitor final : public roots::Visitor {
 public:
  explicit MarkerVisitor(Marker& marker) : marker_(marker) {}
  void visit(Range bytes, const roots::Origin& /*origin*/) override { marker_.scan(bytes, false); }

 private:
  Marker& marker_;
};

}  // namespace msgc::collector
