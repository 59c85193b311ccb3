// Where the reporter keeps what it learns: tables that only grow, and one lock.
#pragma once

#include <array>
#include <atomic>
#include <span>

#include "os/memory/metadata.h"
#include "os/threads/lock.h"

namespace msgc::report {

MSGC_INTERNAL extern constinit os::Lock store_lock;

// Program threads hold this to change a table. No thread is stopped while it does, so the
// collector needs no lock while the world is stopped.
class StoreGuard : Pinned {
 private:
  os::NoStop no_stop_;
  os::Guard<os::Lock> guard_{store_lock};
};

// Zeroed memory that is never freed, or null. `size` is at most a page or two.
void* allocate_for_ever(size_t size);

// A copy that lasts for ever; empty if memory has run out.
template <typename T>
std::span<const T> keep(std::span<const T> items) {
  auto* copy = static_cast<T*>(allocate_for_ever(items.size_bytes()));
  if (copy == nullptr) return {};
  __builtin_memcpy(copy, items.data(), items.size_bytes());
  return {copy, items.size()};
}

// Items never move, so they can be read without the lock.
template <typename T>
class StableList : Pinned {
 public:
  static constexpr uint32_t kChunkItems = 1024;
  static constexpr uint32_t kMaxItems = 1 << 24;

  // Null if there is no room.
  T* push(const T& item) {
    const uint32_t index = size();
    if (index == kMaxItems) return nullptr;
    if (chunks_ == nullptr) chunks_ = allocate<T*>(kMaxItems / kChunkItems);
    if (chunks_ == nullptr) return nullptr;
    T*& chunk = chunks_[index / kChunkItems];
    if (chunk == nullptr) chunk = allocate<T>(kChunkItems);
    if (chunk == nullptr) return nullptr;
    (*this)[index] = item;
    size_.store(index + 1, std::memory_order_release);
    return &(*this)[index];
  }

  uint32_t size() const { return size_.load(std::memory_order_acquire); }
  T& operator[](uint32_t index) const { return chunks_[index / kChunkItems][index % kChunkItems]; }

 private:
  template <typename Item>
  static Item* allocate(size_t count) {
    return static_cast<Item*>(os::allocate_metadata(count * sizeof(Item)));
  }

  T** chunks_ = nullptr;
  std::atomic<uint32_t> size_{0};
};

// The item last seen under each hash, in front of a table that needs the lock.
template <typename T>
class RecentItems : Pinned {
 public:
  T* get(uint64_t key) const { return items_[place_of(key)].load(std::memory_order_acquire); }
  void put(uint64_t key, T* item) { items_[place_of(key)].store(item, std::memory_order_release); }

 private:
  static constexpr unsigned kBits = 13;
  static size_t place_of(uint64_t key) { return (key * 0x9e3779b97f4a7c15) >> (64 - kBits); }

  std::array<std::atomic<T*>, size_t{1} << kBits> items_{};
};

}  // namespace msgc::report
