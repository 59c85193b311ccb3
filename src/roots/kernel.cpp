// The kernel keeps a word of the program's with each entry of an epoll set, and with signals to
// come. Requests in flight on some other descriptors carry one too, and nothing lists those.

#include "roots/kernel.h"

#include <sys/socket.h>
#include <sys/stat.h>

#include <atomic>

#include "os/diagnostics.h"
#include "os/file.h"
#include "os/options/options.h"
#include "os/sandbox/seccomp.h"
#include "os/text.h"
#include "os/threads.h"
#include "roots/signal_values.h"

namespace msgc::roots {
namespace {

struct Holder {
  const char* prefix;  // of the descriptor's name
  const char* cause;
};
constexpr auto kHolders = std::to_array<Holder>({
    {"anon_inode:[io_uring]", "io_uring"},
    {"/dev/infiniband/uverbs", "RDMA"},
    {"/dev/bus/usb/", "USB transfers"},
    {"/dev/binder", "binder"},
});

constinit const char* cause = nullptr;  // of the latest skip
constinit bool warning_due = false;
constinit bool warned = false;
constinit std::atomic<bool> has_private_descriptors = false;

class DescriptorScan {
 public:
  DescriptorScan(Visitor& visitor, int thread) : visitor_(visitor), thread_(thread) {}

  Skip run() {
    if (!probe_own_table()) {
      note_error(os::for_each_numbered_entry(path_of("fd").c_str(),
                                             [&](int descriptor) { examine(descriptor); }));
    }
    return skip_ == Skip::none && holds_requests_ ? Skip::kernel_pointers : skip_;
  }

 private:
  os::Text path_of(std::string_view name) const {
    return os::Text() << "/proc/self/task/" << thread_ << "/" << name;
  }
  void note_error(int error) {
    if (skip_ == Skip::none) skip_ = skip_for_error(error);
  }

  // A server's descriptors are nearly all sockets, and asking whether one is costs a small part of
  // what its entry in /proc does. Returns false if that cannot be done, or would not pay.
  bool probe_own_table() {
    constexpr uint64_t kMaxProbes = 1 << 17;
    if (thread_ != os::thread_id() || os::has_unread_seccomp_filter()) return false;
    const uint64_t places = os::read_field(path_of("status").c_str(), "FDSize:").value_or(0);
    if (places <= 64 || places > kMaxProbes) return false;
    // Since Linux 6.2, the folder's size is the number that are open.
    struct stat folder {};
    os::syscall(SYS_newfstatat, AT_FDCWD, path_of("fd").c_str(), &folder, 0);
    uint64_t unseen = folder.st_size > 0 ? folder.st_size : places;
    for (int descriptor = 0; unseen != 0 && std::cmp_less(descriptor, places); ++descriptor) {
      int type = 0;
      socklen_t size = sizeof type;
      const long result =
          os::syscall(SYS_getsockopt, descriptor, SOL_SOCKET, SO_TYPE, &type, &size);
      if (result == 0 || result == -ENOTSOCK) --unseen;
      if (result != 0 && result != -EBADF) examine(descriptor);
    }
    return true;
  }

  void examine(int descriptor) {
    std::array<char, 32> start;
    const long length =
        os::syscall(SYS_readlinkat, AT_FDCWD, (path_of("fd/") << descriptor).c_str(), start.data(),
                    start.size());
    if (length == -ENOENT || length == -ENAMETOOLONG) return;
    if (os::failed(length)) return note_error(static_cast<int>(-length));
    const std::string_view name(start.data(), length);
    if (name == "anon_inode:[eventpoll]") scan_epoll(descriptor);
    for (const Holder& holder : kHolders) {
      if (!name.starts_with(holder.prefix)) continue;
      holds_requests_ = true;
      cause = holder.cause;
    }
  }

  // Lines such as "tfd: 5 events: 19 data: 41c0002a10 pos:0 ino:61af sdev:7".
  void scan_epoll(int descriptor) {
    const auto scan_line = [&](std::string_view line) {
      if (!line.starts_with("tfd:")) return;
      for (int label = 0; label < 3; ++label) os::take_until(line, ':');
      visitor_.visit_word(os::take_number(line, 16), {Origin::Kind::kernel, 0, "epoll"});
    };
    note_error(os::for_each_line((path_of("fdinfo/") << descriptor).c_str(), scan_line));
  }

  Visitor& visitor_;
  int thread_;
  Skip skip_ = Skip::none;
  bool holds_requests_ = false;
};

}  // namespace

Skip scan_kernel_pointers(Visitor& visitor, int thread, bool has_async_io) {
  Skip worst = Skip::none;
  const auto note = [&](Skip skip) {
    if (skip == Skip::kernel_pointers && os::options().ignore_kernel_pointers) return;
    if (worst == Skip::none) worst = skip;
  };
  cause = has_async_io ? "asynchronous I/O" : "a signal or a notification";
  if (has_async_io) note(Skip::kernel_pointers);
  note(DescriptorScan(visitor, thread).run());
  if (has_private_descriptors) {
    note(skip_for_error(os::for_each_thread([&](int other) {
      if (other == thread || os::state_of(other) == os::ThreadState::inert) return;
      const Skip skip = DescriptorScan(visitor, other).run();
      if (os::thread_exists(other)) note(skip);
    })));
  }
  note(scan_signal_values(visitor));
  warning_due = worst == Skip::kernel_pointers;
  return worst;
}

void warn_of_kernel_pointers() {
  if (!warning_due || std::exchange(warned, true)) return;
  os::warn((os::Text() << "not reclaiming while the kernel may hold pointers for " << cause
                       << "; MSGC_OPTIONS=kernel_pointers=ignore reclaims anyway")
               .view());
}

void note_private_descriptors() { has_private_descriptors = true; }

}  // namespace msgc::roots
