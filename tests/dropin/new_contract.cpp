// What programs count on from operator new and delete. These cases also run on jemalloc and glibc.
#include <malloc.h>

#include <cstdlib>
#include <cstring>
#include <new>

#include "support/cases.h"

namespace {

const volatile size_t kTooLarge = size_t{1} << 60;
constexpr size_t kAlignment = 1024;
constexpr std::align_val_t kAligned{kAlignment};

struct Form {
  void* (*allocate)(size_t);
  void (*release)(void*, size_t);
  size_t alignment;
  bool throws;
};

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are not expressions
#define FORM(new_call, delete_call, alignment, throws)                                             \
  Form {                                                                                           \
    [](size_t size) { return operator new_call; },                                                 \
        [](void* block, [[maybe_unused]] size_t size) { operator delete_call; }, alignment, throws \
  }
// NOLINTEND(bugprone-macro-parentheses)

// Each of the twelve deletes, with a new that matches it.
const Form kForms[] = {
    FORM(new (size), delete (block), 16, true),
    FORM(new (size), delete (block, size), 16, true),
    FORM(new (size, std::nothrow), delete (block, std::nothrow), 16, false),
    FORM(new[](size), delete[](block), 16, true),
    FORM(new[](size), delete[](block, size), 16, true),
    FORM(new[](size, std::nothrow), delete[](block, std::nothrow), 16, false),
    FORM(new (size, kAligned), delete (block, kAligned), kAlignment, true),
    FORM(new (size, kAligned), delete (block, size, kAligned), kAlignment, true),
    FORM(new (size, kAligned, std::nothrow), delete (block, kAligned, std::nothrow), kAlignment,
         false),
    FORM(new[](size, kAligned), delete[](block, kAligned), kAlignment, true),
    FORM(new[](size, kAligned), delete[](block, size, kAligned), kAlignment, true),
    FORM(new[](size, kAligned, std::nothrow), delete[](block, kAligned, std::nothrow), kAlignment,
         false),
};

void expect_refusal(const Form& form) {
  try {
    CHECK(form.allocate(kTooLarge) == nullptr && !form.throws);
  } catch (const std::bad_alloc&) {
    CHECK(form.throws);
  }
}

int handler_calls;

}  // namespace

CASE(every_form_allocates_and_releases) {
  const long before = process_status("VmHWM");
  for (const Form& form : kForms) {
    for (size_t size = 16; size < 200000; size += size / 50 + 1) {  // 10 MB in all
      void* block = form.allocate(size);
      CHECK(block && malloc_usable_size(block) >= size);
      CHECK_THAT(reinterpret_cast<uintptr_t>(block) % form.alignment, ==, 0);
      form.release(std::memset(block, 1, size), size);
    }
    form.release(nullptr, 0);
  }
  CHECK_THAT(process_status("VmHWM") - before, <, 8 << 10);
}

CASE(zero_sizes_give_distinct_blocks) {
  for (const Form& form : kForms) {
    void* first = form.allocate(0);
    void* second = form.allocate(0);
    CHECK(first && second && first != second);
  }
}

CASE(failure_throws_bad_alloc_or_gives_null) {
  for (const Form& form : kForms) expect_refusal(form);
}

CASE(handler_is_called_until_it_gives_up) {
  for (const Form& form : kForms) {
    handler_calls = 0;
    std::set_new_handler([] {
      if (++handler_calls == 3) std::set_new_handler(nullptr);
    });
    expect_refusal(form);
    CHECK_THAT(handler_calls, ==, 3);
  }
}

CASE(handler_may_throw_bad_alloc) {
  std::set_new_handler([] {
    ++handler_calls;
    throw std::bad_alloc();
  });
  for (const Form& form : kForms) expect_refusal(form);
  CHECK_THAT(handler_calls, ==, COUNT_OF(kForms));
}

CASE(glibc_exception_from_the_handler_keeps_its_type) {
  struct Exhausted : std::bad_alloc {};
  std::set_new_handler([] { throw Exhausted(); });
  try {
    escape(operator new(kTooLarge));
    fail("nothing was thrown");
  } catch (const Exhausted&) {
  }
}

CASE(capped_handler_can_make_room) {
  constexpr size_t kSize = 20 << 20;
  static void* reserve;
  restart_with_options("max_heap=32M");
  reserve = operator new(kSize);
  std::set_new_handler([] {
    CHECK(++handler_calls == 1);
    operator delete(reserve);
  });
  escape(operator new(kSize));
  CHECK_THAT(handler_calls, ==, 1);
}
