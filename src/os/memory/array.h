#pragma once

#include <algorithm>
#include <cstring>

#include "os/memory/metadata.h"

namespace msgc::os {

// A growable array in metadata memory. It has no destructor, so that a static one outlasts the
// program's own destructors; ScopedArray has.
template <typename T>
class Array : Pinned {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  // These return false, and change nothing, if memory has run out.
  [[nodiscard]] bool push(const T& item) {
    if (size_ == capacity_ && !reserve(size_ + 1)) return false;
    items_[size_++] = item;
    return true;
  }
  [[nodiscard]] bool reserve(size_t count) {
    if (count <= capacity_) return true;
    const size_t capacity = std::max({count, 2 * capacity_, size_t{16}});
    auto* items = static_cast<T*>(allocate_metadata(capacity * sizeof(T)));
    if (items == nullptr) return false;
    if (items_ != nullptr) {
      std::memcpy(static_cast<void*>(items), items_, size_ * sizeof(T));
      free_metadata(items_, capacity_ * sizeof(T));
    }
    items_ = items;
    capacity_ = capacity;
    return true;
  }

  T pop() { return items_[--size_]; }
  void truncate(size_t size) { size_ = size; }
  void clear() { size_ = 0; }
  void release() {
    if (items_ != nullptr) free_metadata(items_, capacity_ * sizeof(T));
    items_ = nullptr;
    size_ = capacity_ = 0;
  }

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  T& operator[](size_t index) const { return items_[index]; }
  T& back() const { return items_[size_ - 1]; }
  T* begin() const { return items_; }
  T* end() const { return items_ + size_; }

 private:
  T* items_ = nullptr;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

template <typename T>
class ScopedArray : public Array<T> {
 public:
  ~ScopedArray() { this->release(); }
};

// The first of the sorted `ranges` that ends after `address`.
inline const Range* first_after(const Array<Range>& ranges, Address address) {
  return std::ranges::upper_bound(ranges, address, {}, &Range::end);
}

}  // namespace msgc::os
