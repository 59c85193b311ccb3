#include "report/analysis/static_tls.h"

#include <algorithm>

#include "arch/cpu.h"
#include "os/memory/array.h"
#include "os/module.h"
#include "os/threads/no_stop.h"

namespace msgc::report {
namespace {

constinit os::Array<TlsArea> areas;

void add_area(const os::Module& module) {
  constexpr size_t kDeepest = 256 * kMiB;
  const size_t depth = arch::thread_pointer() - module.own_tls();
  for (const Elf64_Phdr& segment : module.segments()) {
    if (segment.p_type != PT_TLS || depth > kDeepest) continue;
    const char* const image = pointer_to<char>(module.base() + segment.p_vaddr);
    const os::NoStop no_stop;
    (void)areas.push(
        {module.base(), module.is_ours(), depth, segment.p_memsz, {image, segment.p_filesz}});
  }
}

}  // namespace

bool find_static_tls() {
  os::for_each_module([](const os::Module& module) {
    add_area(module);
    return false;
  });
  return std::ranges::any_of(areas, &TlsArea::is_ours);
}

std::span<const TlsArea> static_tls() { return {areas.begin(), areas.size()}; }

void initialize_own_tls() {
  const TlsArea& ours = *std::ranges::find_if(areas, &TlsArea::is_ours);
  char* const start = pointer_to<char>(arch::thread_pointer() - ours.depth);
  std::fill(std::ranges::copy(ours.image, start).out, start + ours.size, 0);
}

}  // namespace msgc::report
