// A call of the program's, on its way to libc's function or to libc's syscall().
#pragma once

#include "api/libc/wrapper.h"
#include "os/syscall.h"

namespace msgc::api {

// However it is made, a call gives a negative result and sets errno if it fails.
struct Call {
  enum class Result : uint8_t { word, integer, error };
  static constexpr long kNotRaw = -1;

  void* function;
  Result result;
  // Only as many as the call takes mean anything, and only as many bits as each one has.
  os::SyscallArguments words;
  long number = kNotRaw;

  // Whether it came through syscall(). A few calls then have other arguments than libc's function.
  bool is_raw() const { return number != kNotRaw; }
  int integer(size_t index) const { return static_cast<int>(words[index]); }
  template <typename T>
  T* pointer(size_t index) const {
    return pointer_to<T>(words[index]);
  }

  long operator()() const {
    const auto next = reinterpret_cast<long (*)(long, ...)>(function);
    const auto [first, second, third, fourth, fifth, sixth] = words;
    if (is_raw()) return next(number, first, second, third, fourth, fifth, sixth);
    const long value = next(first, second, third, fourth, fifth, sixth);
    if (result == Result::word) return value;
    const int narrow = static_cast<int>(value);
    if (result == Result::integer || narrow == 0) return narrow;
    errno = narrow;
    return -1;
  }

  // Makes it with `values` in place of its arguments from `index` on.
  long with(size_t index, auto... values) const {
    Call changed = *this;
    ((changed.words[index++] = (long)values), ...);  // integers and pointers alike
    return changed();
  }

  // Makes another call in the same way, since only libc's functions are points of cancellation.
  long via(long other_number, void* other_function, auto... values) const {
    const Call other{is_raw() ? function : other_function,
                     Result::integer,
                     {},
                     is_raw() ? other_number : kNotRaw};
    return other.with(0, values...);
  }
};

// Makes the call, and does around it whatever the library has to.
using Effect = long(Call& call);

}  // namespace msgc::api
