// The release of libgc that this library claims to be.
//
// A program that checks it compares it for equality with the release of the headers that it was
// built with. So the answer is the release of the system's own libgc, which this library stands in
// for, or else the latest one whose interface is complete here.
#include <fcntl.h>
#include <link.h>

#include "arch/linkage.h"
#include "base/text.h"
#include "boehm/abi.h"
#include "os/syscall.h"

namespace msgc::boehm {
namespace {

constexpr unsigned kSeries = 8U << 16 | 2U << 8;
constexpr unsigned kLatest = kSeries | 8;
constexpr unsigned kFirstWithCorrector = kSeries | 4;

// The file of release 8.2.2N is named libgc.so.1.5.N. Returns 0 if the system has no such file.
unsigned system_release() {
  for (const char* path :
       {MSGC_LIBRARY_FOLDER "/libgc.so.1", "/usr/lib64/libgc.so.1", "/usr/lib/libgc.so.1"}) {
    std::array<char, 64> target{};
    os::syscall(SYS_readlinkat, AT_FDCWD, path, target.data(), target.size() - 1);
    std::string_view name(target.data());
    if (take_prefix(name, "libgc.so.1.5.")) return kSeries | (2 * take_number(name) & 0xff);
  }
  return 0;
}

// Whether `name` is among the names in the executable's dynamic section, as its imports are.
bool program_mentions(std::string_view name) {
  const link_map& program = *_r_debug.r_map;
  Address names = 0;
  size_t size = 0;
  for (const Elf64_Dyn* entry = program.l_ld; entry->d_tag != DT_NULL; ++entry) {
    if (entry->d_tag == DT_STRTAB) names = entry->d_un.d_ptr;
    if (entry->d_tag == DT_STRSZ) size = entry->d_un.d_val;
  }
  if (names < program.l_addr) names += program.l_addr;  // the loader could not relocate the section
  return std::string_view(pointer_to<const char>(names), size).find(name) != std::string_view::npos;
}

}  // namespace
}  // namespace msgc::boehm

using namespace msgc::boehm;

MSGC_BOEHM unsigned GC_get_version() {
  const unsigned release = system_release();
  // A program that needs more than the system's library has was built somewhere else.
  const bool foreign = release < kFirstWithCorrector && program_mentions("GC_set_sp_corrector");
  return release == 0 || foreign ? kLatest : release;
}
