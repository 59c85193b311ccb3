// Kinds of object. All the objects in a block are of one kind.
#pragma once

#include <array>
#include <optional>

#include "base/base.h"

namespace msgc::heap {

enum class Contents : uint8_t {
  pointers,      // scanned conservatively
  pointer_free,  // never scanned
  custom,        // traced by the client
};

struct KindTraits {
  Contents contents = Contents::pointers;
  bool uncollectable = false;  // always live, and so a root
  bool cleared = false;        // handed out zeroed
  bool tagged = false;         // it comes from malloc, and may have a tag
};

using Kind = uint8_t;
inline constexpr size_t kMaxKinds = 32;

// Only this kind takes the fast path of free.
inline constexpr Kind kMallocKind = 0;
inline constexpr Kind kPointerFreeKind = 1;
inline constexpr Kind kUncollectableKind = 2;
inline constexpr Kind kClearedKind = 3;
inline constexpr Kind kPointerFreeUncollectableKind = 4;
// What a module that is known to hide pointers gets from malloc.
inline constexpr Kind kKeptKind = 5;
inline constexpr size_t kBuiltInKinds = 6;

MSGC_INTERNAL extern constinit std::array<KindTraits, kMaxKinds> kind_traits;

// Nothing once there are kMaxKinds.
std::optional<Kind> define_kind(KindTraits traits);

}  // namespace msgc::heap
