// Pointers that another allocator handed out.
#pragma once

#include <string_view>

#include "collector/allocation/allocation.h"

namespace msgc::api {

void free_foreign(void* pointer);
void* reallocate_foreign(void* pointer, size_t size);
size_t foreign_size(void* pointer);

// The function of this name in the allocator that owns `pointer`, or null.
void* function_of_owner(void* pointer, std::string_view name);

// A sandbox is written for the system calls of glibc's allocator. If one forbids ours, and the heap
// is full, blocks come from glibc. These return null if that is not the case.
void* allocate_in_sandbox(const collector::Request& request);
void* reallocate_in_sandbox(void* pointer, size_t size);
// Starts glibc's allocator, as it would have been by the time a program enters a sandbox.
void prepare_for_sandbox();

}  // namespace msgc::api
