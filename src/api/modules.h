// The program's other modules, whose functions this library passes calls on to.
#pragma once

#include "os/module.h"

namespace msgc::api {

using os::Module;

// These two look only at modules that were loaded at start-up, which stay, so they take no lock
// unless libc lacks the function.
// The function that the program would call if this library did not define it, or null.
void* find_next(std::string_view name);
Module libc();

// Visits the modules of the library's namespace, under the loader's lock, until `visit` returns
// true. It is also told whether `address` lies in the module.
void for_each_module(Address address, FunctionRef<bool(const Module&, bool holds_address)> visit);

// The first definition in any module but this one, or null.
void* find_in_other_module(std::string_view name);

bool is_our_code(const void* function);

}  // namespace msgc::api
