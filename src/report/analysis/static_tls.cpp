#include "report/analysis/static_tls.h"

#include <link.h>

#include <algorithm>

#include "arch/cpu.h"
#include "os/memory/array.h"
#include "os/threads/no_stop.h"

namespace msgc::report {
namespace {

constinit os::Array<TlsBlock> blocks;

int add_block(dl_phdr_info* module, size_t /*size*/, void* /*context*/) {
  constexpr size_t kDeepest = 256 * kMiB;
  const Address start = address_of(module->dlpi_tls_data);
  const size_t depth = arch::thread_pointer() - start;
  for (const Elf64_Phdr& segment : std::span(module->dlpi_phdr, module->dlpi_phnum)) {
    if (segment.p_type != PT_TLS || depth > kDeepest) continue;
    const bool is_ours = address_of(&os::stop_deferral) - start < segment.p_memsz;
    const char* const image = pointer_to<char>(module->dlpi_addr + segment.p_vaddr);
    const os::NoStop no_stop;
    (void)blocks.push(
        {module->dlpi_addr, is_ours, depth, segment.p_memsz, {image, segment.p_filesz}});
  }
  return 0;
}

}  // namespace

bool find_static_tls() {
  dl_iterate_phdr(add_block, nullptr);
  return std::ranges::any_of(blocks, &TlsBlock::is_ours);
}

std::span<const TlsBlock> static_tls() { return {blocks.begin(), blocks.size()}; }

void initialize_own_tls() {
  const TlsBlock& ours = *std::ranges::find_if(blocks, &TlsBlock::is_ours);
  char* const start = pointer_to<char>(arch::thread_pointer() - ours.depth);
  std::fill(std::ranges::copy(ours.image, start).out, start + ours.size, 0);
}

}  // namespace msgc::report
