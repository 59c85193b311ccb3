// msgc for C++17 and later: objects that are destroyed when they die, an allocator for the
// standard containers, and weak pointers.
#ifndef MSGC_HPP
#define MSGC_HPP

#include <array>
#include <cerrno>
#include <cstddef>
#include <cstdlib>
#include <limits>
#include <new>
#include <stdexcept>
#include <type_traits>
#include <utility>

#include "msgc.h"

namespace msgc {

// Whether a T never holds a pointer to a block, so that it need not be scanned. Specialise it for
// your own types. Bytes and integers as wide as a pointer count as plain numbers.
template <typename T>
struct is_pointer_free : std::bool_constant<std::is_arithmetic_v<T> || std::is_enum_v<T> ||
                                            sizeof(T) < sizeof(void*)> {};

template <typename T>
inline constexpr bool is_pointer_free_v =
    is_pointer_free<std::remove_cv_t<std::remove_all_extents_t<T>>>::value;

template <typename T, std::size_t kCount>
struct is_pointer_free<std::array<T, kCount>> : std::bool_constant<is_pointer_free_v<T>> {};

template <typename First, typename Second>
struct is_pointer_free<std::pair<First, Second>>
    : std::bool_constant<is_pointer_free_v<First> && is_pointer_free_v<Second>> {};

namespace detail {

template <typename Exception, typename... Arguments>
[[noreturn]] void fail([[maybe_unused]] Arguments... arguments) {
#if defined(__cpp_exceptions)
  throw Exception(arguments...);
#else
  std::abort();
#endif
}

template <typename T>
void* try_allocate(std::size_t size) {
  if constexpr (alignof(T) > alignof(std::max_align_t)) {
    return std::aligned_alloc(alignof(T), size);
  } else if constexpr (is_pointer_free_v<T>) {
    return msgc_malloc_pointer_free(size);
  } else {
    return std::malloc(size);
  }
}

template <typename T>
void destroy_object(void* object, void* /*data*/) noexcept {
  static_cast<T*>(object)->~T();
}

// Frees a block unless it is released first.
struct BlockOwner {
  void* block;

  explicit BlockOwner(void* owned) : block(owned) {}
  BlockOwner(const BlockOwner&) = delete;
  BlockOwner& operator=(const BlockOwner&) = delete;
  ~BlockOwner() {
    if (block != nullptr) std::free(block);
  }
};

}  // namespace detail

// Makes a T that need never be deleted. Its destructor runs as a finalizer (see
// msgc_set_finalizer), and this is one of the places where finalizers run. Throws std::bad_alloc,
// or what the constructor throws.
template <typename T, typename... Arguments>
T* make(Arguments&&... arguments) {
  static_assert(!std::is_array_v<T>, "use std::array, or std::vector with msgc::allocator");
  using Plain = std::remove_cv_t<T>;

  msgc_run_finalizers();
  detail::BlockOwner owner(detail::try_allocate<T>(sizeof(T)));
  if (owner.block == nullptr) {
    msgc_collect();  // the heap may be full of objects that wait for their destructors
    owner.block = detail::try_allocate<T>(sizeof(T));
    if (owner.block == nullptr) detail::fail<std::bad_alloc>();
  }

  Plain* object = nullptr;
  if constexpr (std::is_constructible_v<Plain, Arguments...>) {
    object = ::new (owner.block) Plain(std::forward<Arguments>(arguments)...);
  } else {
    object = ::new (owner.block) Plain{std::forward<Arguments>(arguments)...};
  }
  if constexpr (!std::is_trivially_destructible_v<Plain>) {
    if (msgc_set_finalizer(object, detail::destroy_object<Plain>, nullptr) != 0) {
      object->~Plain();
      detail::fail<std::bad_alloc>();
    }
  }
  owner.block = nullptr;
  return object;
}

// Destroys and frees an object from make now. It will not be destroyed again, and weak pointers to
// it are cleared. A pointer to a base class will do if the destructor is virtual.
template <typename T>
void destroy(T* object) noexcept {
  if (object == nullptr) return;
  void* const block = msgc_base(object);
  msgc_set_finalizer(block, nullptr, nullptr);
  object->~T();
  std::free(block);
}

// For the standard containers. Unlike std::allocator, it gives pointer-free elements blocks that
// are never scanned.
template <typename T>
struct allocator {
  using value_type = T;

  allocator() = default;
  template <typename Other>
  constexpr allocator(const allocator<Other>& /*other*/) noexcept {}  // NOLINT: must be implicit

  [[nodiscard]] T* allocate(std::size_t count) {
    constexpr std::size_t kSize = sizeof(T);  // NOLINT(bugprone-sizeof-expression)
    if (count > std::numeric_limits<std::size_t>::max() / kSize) {
      detail::fail<std::bad_array_new_length>();
    }
    void* const block = detail::try_allocate<T>(count * kSize);
    if (block == nullptr) detail::fail<std::bad_alloc>();
    return static_cast<T*>(block);
  }
  void deallocate(T* block, std::size_t /*count*/) noexcept { std::free(block); }
};

template <typename T, typename Other>
constexpr bool operator==(const allocator<T>& /*left*/, const allocator<Other>& /*right*/) {
  return true;
}
template <typename T, typename Other>
constexpr bool operator!=(const allocator<T>& /*left*/, const allocator<Other>& /*right*/) {
  return false;
}

// A pointer that does not keep its object alive. It becomes null before the destructor of an
// unreachable object runs, and when the object is freed.
template <typename T>
class weak {
 public:
  constexpr weak() = default;

  // Throws std::invalid_argument if the object is not in the heap, or std::bad_alloc.
  weak(T* object) {  // NOLINT(google-explicit-constructor): as std::weak_ptr's
    const int error = msgc_weak_init(&reference_, object);
    if (error == EINVAL) detail::fail<std::invalid_argument>("msgc::weak: not a heap object");
    if (error != 0) detail::fail<std::bad_alloc>();
  }

  template <typename Other, typename = std::enable_if_t<std::is_convertible_v<Other*, T*>>>
  weak(const weak<Other>& other) : weak(other.get()) {}  // NOLINT(google-explicit-constructor)

  // An ordinary pointer, which keeps the object alive; or null.
  T* get() const noexcept { return static_cast<T*>(msgc_weak_get(&reference_)); }
  bool expired() const noexcept { return get() == nullptr; }
  void reset() noexcept { reference_ = {}; }

 private:
  msgc_weak reference_{};
};

}  // namespace msgc

#endif  // MSGC_HPP
