#include "heap/kind.h"

#include <atomic>

namespace msgc::heap {

constinit std::array<KindTraits, kMaxKinds> kind_traits{{
    {.contents = Contents::pointers, .tagged = true},
    {.contents = Contents::pointer_free},
    {.contents = Contents::pointers, .uncollectable = true, .cleared = true},
    {.contents = Contents::pointers, .cleared = true},
    {.contents = Contents::pointer_free, .uncollectable = true},
    {.contents = Contents::pointers, .uncollectable = true},
}};

std::optional<Kind> define_kind(KindTraits traits) {
  static constinit std::atomic<size_t> defined{kBuiltInKinds};
  const size_t kind = defined++;
  if (kind >= kMaxKinds) return std::nullopt;
  kind_traits[kind] = traits;
  return static_cast<Kind>(kind);
}

}  // namespace msgc::heap
