// Blocks that are written when they are allocated, and checked before they are freed.
#pragma once

#include <cstdlib>

#include "workload.h"

namespace workload {

// The first 16 bytes of a block, which is at least that long.
struct Block {
  Block* next;
  uint32_t size;
  uint16_t stamp;
};

inline constexpr size_t kPageSize = 4 * kKiB;

inline uint8_t& byte_at(Block* block, size_t offset) {
  return reinterpret_cast<uint8_t*>(block)[offset];
}

// Differs between neighbours, so blocks that overlap spoil each other's stamps.
inline uint16_t stamp_of(const Block* block) { return reinterpret_cast<uintptr_t>(block) >> 4; }

// Writes the header, the last byte, and a byte in each page between them.
inline Block* make_block(size_t size, Block* next = nullptr) {
  auto* block = static_cast<Block*>(malloc(size));
  check(block != nullptr, "out of memory");
  *block = {next, static_cast<uint32_t>(size), stamp_of(block)};
  for (size_t offset = kPageSize; offset < size; offset += kPageSize) byte_at(block, offset) = 1;
  byte_at(block, size - 1) = static_cast<uint8_t>(block->stamp);
  return block;
}

// Takes null, as free does.
inline void free_block(Block* block) {
  if (block == nullptr) return;
  check(block->stamp == stamp_of(block) &&
            byte_at(block, block->size - 1) == static_cast<uint8_t>(block->stamp),
        "a live block was overwritten");
  free(block);
}

// Frees a list linked through `next`, and returns its length.
inline size_t free_list(Block* list) {
  size_t length = 0;
  for (; list != nullptr; ++length) {
    Block* next = list->next;
    free_block(list);
    list = next;
  }
  return length;
}

}  // namespace workload
