#pragma once

#include <bit>

#include "os/memory/array.h"

namespace msgc::os {

// A hash table from addresses, or other keys that are not 0, to values. Like Array, it has no
// destructor.
//
// It keeps the order of memory, for tables that every collection walks. Records are dense and
// roughly in order of insertion, and the addresses in one page hash to neighbouring buckets. So a
// program that registers objects as it allocates them, and the walk that later tests their marks,
// both move through memory in sequence.
template <typename Value>
class AddressMap : Pinned {
 public:
  struct Record {
    Address key;  // 0 in a vacant record
    Value value;
  };

  Value* find(Address key) const {
    if (size_ == 0) return nullptr;
    const Index index = *link_to(key);
    return index != kNone ? &records_[index - 1].value : nullptr;
  }

  // `key` is not 0 and has no record yet. Returns false, and changes nothing, if memory has run
  // out.
  [[nodiscard]] bool add(Address key, const Value& value) {
    if (size_ >= buckets_.size() && !rehash(std::max(4 * size_, kMinBuckets))) return false;
    Index index = vacant_;
    if (index != kNone) {
      vacant_ = next_[index - 1];
      records_[index - 1] = {key, value};
    } else {
      if (!next_.reserve(records_.size() + 1) || !records_.push({key, value})) return false;
      next_.truncate(records_.size());
      index = static_cast<Index>(records_.size());
    }
    next_[index - 1] = std::exchange(bucket_of(key), index);
    ++size_;
    return true;
  }

  // Adds or replaces. Returns null, and changes nothing, if memory has run out.
  Value* insert(Address key, const Value& value) {
    if (Value* const known = find(key)) return &(*known = value);
    return add(key, value) ? &records_[bucket_of(key) - 1].value : nullptr;
  }

  bool erase(Address key) {
    if (size_ == 0) return false;
    Index* const link = link_to(key);
    const Index index = *link;
    if (index == kNone) return false;
    *link = std::exchange(next_[index - 1], std::exchange(vacant_, index));
    records_[index - 1].key = 0;
    if (--size_ == 0) truncate(0);
    return true;
  }

  // Removes and returns some record. There is at least one.
  Record take_any() {
    while (records_[first_].key == 0) first_ = first_ + 1 < records_.size() ? first_ + 1 : 0;
    const Record record = records_[first_];
    erase(record.key);
    return record;
  }

  // Calls visit(key, value&) for each record. It must not add or erase any.
  void for_each(auto&& visit) const {
    for (Record& record : records_) {
      if (record.key != 0) visit(record.key, record.value);
    }
  }

  // Calls unwanted(key, value&) once for each record, and erases those for which it is true.
  void erase_if(auto&& unwanted) {
    size_t kept = 0;
    for (Record& record : records_) {
      if (record.key == 0 || unwanted(record.key, record.value)) continue;
      if (&record != &records_[kept]) records_[kept] = record;
      ++kept;
    }
    if (kept == records_.size()) return;
    truncate(kept);
    // Room for as many as there were: a steady program refills the table before the next walk.
    const size_t buckets = std::max(std::bit_ceil(std::exchange(size_, kept)), kMinBuckets);
    rehash(std::min(buckets, buckets_.size()));
  }

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

  void release() {
    records_.release();
    next_.release();
    buckets_.release();
    truncate(size_ = 0);
  }

 private:
  using Index = uint32_t;  // counts from 1
  static constexpr Index kNone = 0;
  static constexpr size_t kMinBuckets = 1024;
  static constexpr size_t kMaxBuckets = size_t{1} << 31;

  Index& bucket_of(Address key) const {
    const size_t page = ((key >> 12) * 0x9e3779b97f4a7c15) >> 32;
    return buckets_[(page + (key >> 4) + key % 16 * 0x9e37) & (buckets_.size() - 1)];
  }

  // The link that leads to the record for `key`, or else the end of its chain.
  Index* link_to(Address key) const {
    Index* link = &bucket_of(key);
    while (*link != kNone && records_[*link - 1].key != key) link = &next_[*link - 1];
    return link;
  }

  // What is left has no vacant record.
  void truncate(size_t count) {
    records_.truncate(count);
    next_.truncate(count);
    vacant_ = kNone;
    first_ = 0;
  }

  // `count` is a power of two. Cannot fail unless it is more than before.
  bool rehash(size_t count) {
    if (count > kMaxBuckets || !buckets_.reserve(count)) return false;
    buckets_.truncate(count);
    std::fill(buckets_.begin(), buckets_.end(), kNone);
    for (Index index = 1; index <= records_.size(); ++index) {
      const Address key = records_[index - 1].key;
      if (key != 0) next_[index - 1] = std::exchange(bucket_of(key), index);
    }
    return true;
  }

  Array<Record> records_;
  Array<Index> next_;  // beside each record: the next in its bucket, or the next vacant one
  Array<Index> buckets_;
  Index vacant_ = kNone;
  size_t first_ = 0;  // where take_any goes on looking
  size_t size_ = 0;
};

}  // namespace msgc::os
