// A program that replaces only the four basic operators gets them from all the other forms.

#include <cstdlib>
#include <new>

#include "support/cases.h"

namespace {

int live = 0;
int live_aligned = 0;
constexpr size_t kRefused = 12345;
constexpr std::align_val_t kWide{256};

void* counted(int& count, size_t alignment, size_t size) {
  if (size == kRefused) throw std::bad_alloc();
  ++count;
  return aligned_alloc(alignment, size);
}

}  // namespace

NOINLINE void* operator new(size_t size) { return counted(live, 16, size); }
NOINLINE void* operator new(size_t size, std::align_val_t alignment) {
  return counted(live_aligned, static_cast<size_t>(alignment), size);
}
NOINLINE void operator delete(void* block) noexcept {
  --live;
  free(block);
}
NOINLINE void operator delete(void* block, std::align_val_t) noexcept {
  --live_aligned;
  free(block);
}

CASE(every_form_comes_to_the_replacements) {
  void* plain[] =
      {operator new(8), operator new(8, std::nothrow),
                        operator new[](8), operator new[](8), operator new[](8, std::nothrow)};
  void* wide[] = {operator new(8, kWide), operator new(8, kWide, std::nothrow),
                                          operator new[](8, kWide), operator new[](8, kWide),
                                                                    operator new[](8, kWide,
                                                                                   std::nothrow)};
  escape(plain);
  escape(wide);
  CHECK(live == 5 && live_aligned == 5);
  operator delete(plain[0], 8);
  operator delete(plain[1], std::nothrow);
  operator delete[](plain[2]);
  operator delete[](plain[3], 8);
  operator delete[](plain[4], std::nothrow);
  operator delete(wide[0], 8, kWide);
  operator delete(wide[1], kWide, std::nothrow);
  operator delete[](wide[2], kWide);
  operator delete[](wide[3], 8, kWide);
  operator delete[](wide[4], kWide, std::nothrow);
  CHECK(live == 0 && live_aligned == 0);
}

CASE(nothrow_forms_catch_what_the_replacements_throw) {
  CHECK(operator new(kRefused, std::nothrow) == nullptr);
  CHECK(operator new[](kRefused, std::nothrow) == nullptr);
  CHECK(operator new(kRefused, kWide, std::nothrow) == nullptr);
  CHECK(operator new[](kRefused, kWide, std::nothrow) == nullptr);
}
