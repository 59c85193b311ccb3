// Pointers that another allocator handed out.
#pragma once

#include <cstddef>

namespace msgc::api {

void free_foreign(void* pointer);
void* reallocate_foreign(void* pointer, size_t size);
size_t foreign_size(void* pointer);

}  // namespace msgc::api
