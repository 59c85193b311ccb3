// operator new and operator delete, without a C++ runtime of our own.
//
// A program may replace some of the operators, or malloc, and the standard then says which of its
// functions the others call. When memory runs out, the program's own runtime takes over: its
// operator new tries malloc again, calls the new-handler and throws, and its nothrow forms catch.

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstdlib>
#include <new>

#include "api/memory.h"
#include "os/diagnostics.h"
#include "os/module.h"

namespace msgc::api {
namespace {

using Alignment = std::align_val_t;
using Nothrow = const std::nothrow_t&;
using New = void* (*)(size_t);
using AlignedNew = void* (*)(size_t, Alignment);
using Delete = void (*)(void*) noexcept;
using AlignedDelete = void (*)(void*, Alignment) noexcept;

// The definition that the loader chose, which the compiler must not take for the one below.
template <typename Function>
Function in_force(Function function) {
  __asm__("" : "+r"(function));
  return function;
}

template <typename... Functions>
bool are_ours(Functions... functions) {
  return (os::is_our_code(reinterpret_cast<const void*>(in_force(functions))) && ...);
}

// Set, by the first slow path, if the program has replaced nothing that an operator would call.
constinit std::atomic<bool> nothing_replaced = false;

MSGC_INLINE bool takes_short_cuts() { return nothing_replaced.load(std::memory_order_relaxed); }

bool learn_short_cuts() {
  if (takes_short_cuts()) return true;
  const bool ours = are_ours<New, New, AlignedNew, AlignedNew>(
                        operator new, operator new[], operator new, operator new[]) &&
                    are_ours<Delete, Delete>(operator delete, operator delete[]) &&
                    are_ours(malloc, aligned_alloc, free);
  if (ours) nothing_replaced = true;
  return ours;
}

// The operator with this mangled name in a C++ runtime, however that was loaded; the caller's own
// if it has one built in. Other allocators define the operators too, but have no new-handler.
void* find_in_runtime(std::string_view name, const void* caller) {
  void* found = nullptr;
  os::for_each_module([&](const os::Module& module) {
    const bool holds_caller = module.holds(address_of(caller));
    if (found != nullptr && !holds_caller) return false;
    if (module.is_ours() || module.find("_ZSt15get_new_handlerv") == nullptr) return false;
    void* const function = module.find(name);
    if (function != nullptr) found = function;
    return function != nullptr && holds_caller;
  });
  return found;
}

template <typename... Arguments>
void* call_runtime(std::string_view name, const void* caller, Arguments... arguments) {
  const auto function = reinterpret_cast<void* (*)(Arguments...)>(find_in_runtime(name, caller));
  return function != nullptr ? function(arguments...) : nullptr;
}

void* or_abort(void* object) {
  if (object == nullptr) os::fatal("operator new: out of memory, and no C++ runtime to throw with");
  return object;
}

void* allocate_aligned(size_t size, Alignment alignment) {
  const auto bytes = static_cast<size_t>(alignment);
  if (!std::has_single_bit(bytes)) return nullptr;
  const size_t whole = align_up(std::max<size_t>(size, 1), bytes);
  return whole < size ? nullptr : in_force(aligned_alloc)(bytes, whole);
}

[[gnu::noinline]] void* new_or_throw(size_t size, const void* caller) {
  void* const object =
      learn_short_cuts() ? allocate_or_fail(size) : in_force(malloc)(std::max<size_t>(size, 1));
  return object != nullptr ? object : or_abort(call_runtime("_Znwm", caller, size));
}

[[gnu::noinline]] void* new_slowly(size_t size, const void* caller) {
  void* const object = takes_short_cuts() ? try_allocate_for_callers(size) : nullptr;
  return object != nullptr ? object : new_or_throw(size, caller);
}

void* new_array_slowly(size_t size, const void* caller) {
  return takes_short_cuts() || learn_short_cuts() ? new_slowly(size, caller)
                                                  : in_force<New>(operator new)(size);
}

void* new_aligned(size_t size, Alignment alignment, const void* caller) {
  void* const object = allocate_aligned(size, alignment);
  if (object != nullptr) return object;
  return or_abort(call_runtime("_ZnwmSt11align_val_t", caller, size, alignment));
}

bool stays_loaded(const void* function) {
  return os::for_each_module([&](const os::Module& module) {
    return module.holds(address_of(function)) && module.soname() == "libstdc++.so.6";
  });
}

// A nothrow form. If the program has replaced the plain one, that may throw, and only the runtime
// can catch; `name` is the form's, and `plain` the operator that it is defined to call.
template <typename... Arguments>
void* new_or_null(void* object, std::string_view name, const void* caller,
                  void* (*plain)(Arguments...), Arguments... arguments) {
  if (object != nullptr) return object;
  static constinit std::array<void*, 2> caches{};
  void*& cache = caches[name.starts_with("_Zna") ? 1 : 0];
  using Form = void* (*)(Arguments..., const std::nothrow_t*);
  constexpr std::nothrow_t kTag{};
  void* const lasting = load_relaxed(cache);
  void* const form = lasting != nullptr ? lasting : find_in_runtime(name, caller);
  // Such a program comes here for every object, and libstdc++ is never unloaded.
  if (form != nullptr && lasting == nullptr && stays_loaded(form)) store_relaxed(cache, form);
  if (form != nullptr) return reinterpret_cast<Form>(form)(arguments..., &kTag);
  return takes_short_cuts() ? nullptr : in_force(plain)(arguments...);
}

MSGC_INLINE void* try_new(size_t size) { return takes_short_cuts() ? try_allocate(size) : nullptr; }

void* allocate_if_ours(size_t size) {
  return learn_short_cuts() ? allocate_or_fail(size) : nullptr;
}

// `next` is what the operator is defined to call.
MSGC_INLINE void release(void* object, Delete next) {
  if (!takes_short_cuts()) [[unlikely]]
    return in_force(next)(object);
  deallocate(object);
}

}  // namespace
}  // namespace msgc::api

using namespace msgc::api;  // the operators have to be global

#define MSGC_CALLER __builtin_return_address(0)

MSGC_EXPORT void* operator new(size_t size) {
  void* const object = try_new(size);
  return object != nullptr ? object : new_slowly(size, MSGC_CALLER);
}

MSGC_EXPORT void* operator new[](size_t size) {
  void* const object = try_new(size);
  return object != nullptr ? object : new_array_slowly(size, MSGC_CALLER);
}

MSGC_EXPORT void* operator new(size_t size, Alignment alignment) {
  return new_aligned(size, alignment, MSGC_CALLER);
}

MSGC_EXPORT void* operator new[](size_t size, Alignment alignment) {
  return learn_short_cuts() ? new_aligned(size, alignment, MSGC_CALLER)
                            : in_force<AlignedNew>(operator new)(size, alignment);
}

MSGC_EXPORT void* operator new(size_t size, Nothrow) noexcept {
  if (void* const object = try_new(size)) return object;
  return new_or_null<size_t>(allocate_if_ours(size), "_ZnwmRKSt9nothrow_t",
                             MSGC_CALLER, operator new, size);
}

MSGC_EXPORT void* operator new[](size_t size, Nothrow) noexcept {
  if (void* const object = try_new(size)) return object;
  return new_or_null<size_t>(allocate_if_ours(size), "_ZnamRKSt9nothrow_t",
                             MSGC_CALLER, operator new[], size);
}

MSGC_EXPORT void* operator new(size_t size, Alignment alignment, Nothrow) noexcept {
  return new_or_null<size_t, Alignment>(
      learn_short_cuts() ? allocate_aligned(size, alignment) : nullptr,
      "_ZnwmSt11align_val_tRKSt9nothrow_t", MSGC_CALLER, operator new, size, alignment);
}

MSGC_EXPORT void* operator new[](size_t size, Alignment alignment, Nothrow) noexcept {
  return new_or_null<size_t, Alignment>(
      learn_short_cuts() ? allocate_aligned(size, alignment) : nullptr,
      "_ZnamSt11align_val_tRKSt9nothrow_t", MSGC_CALLER, operator new[], size, alignment);
}

MSGC_EXPORT void operator delete(void* object) noexcept { release(object, free); }
MSGC_EXPORT void operator delete(void* object, size_t) noexcept {
  release(object, operator delete);
}
MSGC_EXPORT void operator delete(void* object, Nothrow) noexcept {
  release(object, operator delete);
}
MSGC_EXPORT void operator delete[](void* object) noexcept { release(object, operator delete); }
MSGC_EXPORT void operator delete[](void* object, size_t) noexcept {
  release(object, operator delete[]);
}
MSGC_EXPORT void operator delete[](void* object, Nothrow) noexcept {
  release(object, operator delete[]);
}

MSGC_EXPORT void operator delete(void* object, Alignment) noexcept { release(object, free); }
MSGC_EXPORT void operator delete(void* object, size_t, Alignment alignment) noexcept {
  in_force<AlignedDelete>(operator delete)(object, alignment);
}
MSGC_EXPORT void operator delete(void* object, Alignment alignment, Nothrow) noexcept {
  in_force<AlignedDelete>(operator delete)(object, alignment);
}
MSGC_EXPORT void operator delete[](void* object, Alignment alignment) noexcept {
  in_force<AlignedDelete>(operator delete)(object, alignment);
}
MSGC_EXPORT void operator delete[](void* object, size_t, Alignment alignment) noexcept {
  in_force<AlignedDelete>(operator delete[])(object, alignment);
}
MSGC_EXPORT void operator delete[](void* object, Alignment alignment, Nothrow) noexcept {
  in_force<AlignedDelete>(operator delete[])(object, alignment);
}
