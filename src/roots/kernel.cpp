#include "roots/kernel.h"

#include "os/file.h"
#include "os/options.h"
#include "os/text.h"

namespace msgc::roots {

Skip scan_kernel_pointers(Visitor& visitor, int thread, bool has_async_io) {
  if (has_async_io && !os::options().ignore_kernel_pointers) return Skip::kernel_pointers;
  const os::Text folder = os::Text() << "/proc/self/task/" << thread << "/fdinfo/";
  return skip_for_error(os::for_each_numbered_entry(folder.c_str(), [&](int descriptor) {
    os::for_each_line((os::Text(folder) << descriptor).c_str(), [&](std::string_view line) {
      if (!line.starts_with("tfd:")) return;
      for (int label = 0; label < 3; ++label) os::take_until(line, ':');
      visitor.visit_word(os::take_number(line, 16), {Origin::Kind::kernel, 0, "epoll"});
    });
  }));
}

}  // namespace msgc::roots
