// The small vocabulary that every layer shares.
#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <utility>

#define MSGC_EXPORT __attribute__((visibility("default")))
#define MSGC_INLINE __attribute__((always_inline)) inline
// On a variable shared between files: lets the compiler address it directly, not through the GOT.
#define MSGC_INTERNAL __attribute__((visibility("hidden")))

namespace msgc {

// An address, or a word that may be one.
using Address = std::uintptr_t;

inline constexpr bool kChecked = MSGC_CHECKED;
inline constexpr size_t kKiB = 1024;
inline constexpr size_t kMiB = 1024 * kKiB;
inline constexpr size_t kGiB = 1024 * kMiB;

inline constexpr size_t kCacheLine = 64;
// No system has pages that are smaller, so memory is readable up to a multiple of this.
inline constexpr size_t kSmallestPage = 4 * kKiB;

MSGC_INLINE Address address_of(const volatile void* pointer) {
  return reinterpret_cast<Address>(pointer);
}

template <typename T = void>
MSGC_INLINE T* pointer_to(Address address) {
  return reinterpret_cast<T*>(address);
}

// `alignment` is a power of two.
constexpr size_t align_down(size_t value, size_t alignment) { return value & ~(alignment - 1); }
constexpr size_t align_up(size_t value, size_t alignment) {
  return align_down(value + alignment - 1, alignment);
}

// By how much `value` is more than `base`; 0 if it is not.
constexpr size_t excess(size_t value, size_t base) { return value > base ? value - base : 0; }

// For a word that other threads read or write without a lock, where order does not matter.
template <typename T>
MSGC_INLINE T load_relaxed(const T& word) {
  return __atomic_load_n(&word, __ATOMIC_RELAXED);
}
template <typename T>
MSGC_INLINE void store_relaxed(T& word, std::type_identity_t<T> value) {
  __atomic_store_n(&word, value, __ATOMIC_RELAXED);
}

// The bytes from `begin` up to but not including `end`.
struct Range {
  Address begin = 0;
  Address end = 0;

  static Range of(const void* start, size_t size) {
    return {address_of(start), address_of(start) + size};
  }
  constexpr size_t size() const { return end - begin; }
  constexpr bool empty() const { return begin >= end; }
  constexpr bool contains(Address address) const { return address >= begin && address < end; }
  constexpr Range intersect(Range other) const {
    return {begin > other.begin ? begin : other.begin, end < other.end ? end : other.end};
  }
  constexpr bool overlaps(Range other) const { return !intersect(other).empty(); }
};

// A callable that the caller keeps alive. It never allocates.
template <typename Signature>
class FunctionRef;

template <typename Result, typename... Arguments>
class FunctionRef<Result(Arguments...)> {
 public:
  template <typename Callable>
  FunctionRef(const Callable& callable)  // NOLINT(google-explicit-constructor)
      : callable_(&callable), call_([](const void* target, Arguments... arguments) -> Result {
          return (*static_cast<const Callable*>(target))(std::forward<Arguments>(arguments)...);
        }) {}

  Result operator()(Arguments... arguments) const {
    return call_(callable_, std::forward<Arguments>(arguments)...);
  }

 private:
  const void* callable_;
  Result (*call_)(const void*, Arguments...);
};

// A base for classes that own something.
struct Pinned {
  constexpr Pinned() = default;
  Pinned(const Pinned&) = delete;
  Pinned& operator=(const Pinned&) = delete;
};

}  // namespace msgc
