#pragma once

#include <bit>

#include "os/memory/metadata.h"

namespace msgc::os {

// A hash table from non-zero addresses to values, in metadata memory, with linear probing. Like
// Array, it has no destructor.
template <typename Value>
class AddressMap : Pinned {
  static_assert(std::is_trivially_copyable_v<Value>);

 public:
  Value* find(Address key) const {
    if (size_ == 0) return nullptr;
    Entry& entry = entries_[place_of(key)];
    return entry.key != 0 ? &entry.value : nullptr;
  }

  // Adds or replaces. Returns null, and changes nothing, if memory has run out.
  Value* insert(Address key, const Value& value) {
    if (4 * (size_ + 1) > 3 * capacity_ && !grow()) return nullptr;
    Entry& entry = entries_[place_of(key)];
    if (entry.key == 0) ++size_;
    entry = {key, value};
    return &entry.value;
  }

  bool erase(Address key) {
    if (size_ == 0) return false;
    const size_t place = place_of(key);
    if (entries_[place].key == 0) return false;
    erase_at(place);
    return true;
  }

  // Calls visit(key, value&) once for each entry. It must not change the table.
  void for_each(auto&& visit) const {
    for (size_t place = 0; place < capacity_; ++place) {
      if (entries_[place].key != 0) visit(entries_[place].key, entries_[place].value);
    }
  }

  // Calls unwanted(key, value&) once for each entry, and erases those for which it is true.
  void erase_if(auto&& unwanted) {
    if (size_ == 0) return;
    // Erasing moves entries back, but never past an empty place; so start at one.
    size_t start = 0;
    while (entries_[start].key != 0) ++start;
    for (size_t place = next(start); place != start;) {
      Entry& entry = entries_[place];
      if (entry.key != 0 && unwanted(entry.key, entry.value)) {
        erase_at(place);
      } else {
        place = next(place);
      }
    }
  }

  size_t size() const { return size_; }
  void release() {
    if (entries_ != nullptr) free_metadata(entries_, capacity_ * sizeof(Entry));
    entries_ = nullptr;
    size_ = capacity_ = 0;
  }

 private:
  struct Entry {
    Address key;
    Value value;
  };

  size_t next(size_t place) const { return (place + 1) & (capacity_ - 1); }
  size_t home_of(Address key) const {
    return (key * 0x9e3779b97f4a7c15) >> (64 - std::countr_zero(capacity_));
  }
  size_t place_of(Address key) const {
    size_t place = home_of(key);
    while (entries_[place].key != 0 && entries_[place].key != key) place = next(place);
    return place;
  }

  void erase_at(size_t hole) {
    const size_t mask = capacity_ - 1;
    for (size_t place = next(hole); entries_[place].key != 0; place = next(place)) {
      if (((place - home_of(entries_[place].key)) & mask) < ((place - hole) & mask)) continue;
      entries_[hole] = entries_[place];
      hole = place;
    }
    entries_[hole].key = 0;
    --size_;
  }

  bool grow() {
    const size_t capacity = capacity_ == 0 ? 64 : 2 * capacity_;
    auto* entries = static_cast<Entry*>(allocate_metadata(capacity * sizeof(Entry)));
    if (entries == nullptr) return false;
    Entry* const old = std::exchange(entries_, entries);
    const size_t old_capacity = std::exchange(capacity_, capacity);
    for (size_t place = 0; place < old_capacity; ++place) {
      if (old[place].key != 0) entries_[place_of(old[place].key)] = old[place];
    }
    if (old != nullptr) free_metadata(old, old_capacity * sizeof(Entry));
    return true;
  }

  Entry* entries_ = nullptr;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

}  // namespace msgc::os
