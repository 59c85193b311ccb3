// The kernel keeps a word of the program's with each entry of an epoll set, and with signals to
// come. Requests in flight on some other descriptors carry one too, and nothing lists those.

#include "roots/kernel.h"

#include <sys/socket.h>
#include <sys/stat.h>

#include <atomic>

#include "os/diagnostics.h"
#include "os/file.h"
#include "os/files/descriptors.h"
#include "os/options/options.h"
#include "os/threads/threads.h"
#include "roots/epoll.h"
#include "roots/signal_values.h"

namespace msgc::roots {
namespace {

struct Device {
  const char* prefix;  // of the descriptor's name
  const char* cause;
};
constexpr auto kDevices = std::to_array<Device>({
    {"/dev/infiniband/uverbs", "RDMA"},
    {"/dev/bus/usb/", "USB transfers"},
    {"/dev/binder", "binder"},
});

constinit const char* cause_to_warn_of = nullptr;
constinit bool warned = false;
constinit std::atomic<bool> has_private_descriptors = false;
// Looking ahead costs a second scan of the descriptors, so it is done only after a sign of a queue.
constinit std::atomic<bool> worth_foreseeing = false;
constinit std::atomic<bool> may_have_aio = false;

class NoVisitor final : public Visitor {
  void visit(Range, const Origin&) override {}
};

Text path_of(int thread, std::string_view name) {
  return Text() << "/proc/self/task/" << thread << "/" << name;
}

// Something may be mounted over the folder. The true one has the descriptor that opens it.
bool is_masked(const Text& own_table) {
  const os::File folder(own_table.c_str(), O_RDONLY | O_DIRECTORY);
  if (!folder.ok()) return false;
  const Text entry = Text(own_table) << "/" << folder.descriptor();
  char first = 0;
  return os::syscall(SYS_readlinkat, AT_FDCWD, entry.c_str(), &first, 1) == -ENOENT;
}

}  // namespace

void KernelScan::hold(const char* cause) {
  worth_foreseeing = true;
  if (cause_ == nullptr && !os::options().ignore_kernel_pointers) cause_ = cause;
}

Skip KernelScan::verdict() {
  if (rings_.any_busy()) hold("io_uring");
  if (skip_ != Skip::none || cause_ == nullptr) return skip_;
  cause_to_warn_of = cause_;
  return Skip::kernel_pointers;
}

void KernelScan::examine(int thread, int descriptor) {
  std::array<char, 32> start;
  const long length =
      os::syscall(SYS_readlinkat, AT_FDCWD, (path_of(thread, "fd/") << descriptor).c_str(),
                  start.data(), start.size());
  if (length == -ENOENT || length == -ENAMETOOLONG) return;
  if (os::failed(length)) {
    if (skip_ == Skip::none) skip_ = skip_for_error(static_cast<int>(-length));
    return;
  }
  const std::string_view name(start.data(), length);
  const auto details = [&] { return path_of(thread, "fdinfo/") << descriptor; };
  has_sockets_ |= name.starts_with("socket:");
  if (name == kRingName) {
    worth_foreseeing = true;
    rings_.scan_descriptor(details().c_str());
  }
  if (name == "anon_inode:[eventpoll]" && !foreseeing_ &&
      !scan_listed_epoll_entries(visitor_, details().c_str())) {
    needs_epoll_notes_ = true;
    if (has_private_descriptors || !epoll_set_was_noted(descriptor)) hold("epoll");
  }
  for (const Device& holder : kDevices) {
    if (name.starts_with(holder.prefix)) hold(holder.cause);
  }
}

// A server's descriptors are nearly all sockets, and asking whether one is costs a small part of
// what its entry in /proc does. A filter may kill for that question in a program that has none.
int KernelScan::scan_table(int thread) {
  constexpr uint64_t kMaxProbes = 1 << 17;
  const Text folder = path_of(thread, "fd");
  if (thread == os::thread_id() && is_masked(folder)) return ENOENT;
  const uint64_t places =
      thread == os::thread_id()
          ? os::read_field(path_of(thread, "status").c_str(), "FDSize:").value_or(0)
          : 0;
  if (places <= 64 || places > kMaxProbes) {
    return os::for_each_numbered_entry(folder.c_str(),
                                       [&](int descriptor) { examine(thread, descriptor); });
  }
  // Since Linux 6.2, the folder's size is the number that are open.
  struct stat status {};
  os::syscall(SYS_newfstatat, AT_FDCWD, folder.c_str(), &status, 0);
  uint64_t unseen = status.st_size > 0 ? status.st_size : places;
  for (int descriptor = 0; unseen != 0 && std::cmp_less(descriptor, places); ++descriptor) {
    int type = 0;
    socklen_t size = sizeof type;
    const long result =
        has_sockets_ ? os::syscall(SYS_getsockopt, descriptor, SOL_SOCKET, SO_TYPE, &type, &size)
                     : os::syscall(SYS_fcntl, descriptor, F_GETFD);
    const bool is_socket = has_sockets_ && result == 0;
    if (result >= 0 || result == -ENOTSOCK) --unseen;
    if (!is_socket && result != -EBADF) examine(thread, descriptor);
  }
  return 0;
}

Skip KernelScan::scan_descriptors(int thread) {
  if (!foreseeing_) worth_foreseeing = false;
  const auto note = [&](int error) {
    if (skip_ == Skip::none) skip_ = skip_for_error(error);
  };
  note(scan_table(thread));
  if (has_private_descriptors) {
    note(os::for_each_thread([&](int other) {
      if (other == thread || os::state_of(other) == os::ThreadState::inert) return;
      const int error = scan_table(other);
      if (os::thread_exists(other)) note(error);
    }));
  }
  if (needs_epoll_notes_ && cause_ == nullptr) scan_noted_epoll_entries(visitor_);
  return verdict();
}

void KernelScan::scan_mapping(const os::Mapping& mapping) {
  if (mapping.name == kRingName && !foreseeing_) rings_.scan_mapping(mapping);
  if (!mapping.name.starts_with("/[aio]")) return;
  may_have_aio = true;
  hold("asynchronous I/O");
}

Skip KernelScan::finish() {
  rings_.rescan_buffers();
  if (rings_.any_in_doubt()) hold("io_uring");
  const Skip skip = scan_signal_values(visitor_);
  if (skip == Skip::kernel_pointers) hold("a signal or a notification");
  if (skip != Skip::kernel_pointers && skip_ == Skip::none) skip_ = skip;
  return verdict();
}

Skip KernelScan::foresee() {
  if (!worth_foreseeing || os::options().ignore_kernel_pointers || os::has_process_to_itself())
    return Skip::none;
  NoVisitor nobody;
  KernelScan scan(nobody);
  scan.foreseeing_ = true;
  const int thread = os::thread_id();
  os::with_descriptors([&] {
    if (scan.scan_descriptors(thread) == Skip::none && may_have_aio)
      os::for_each_mapping(false, [&](const os::Mapping& mapping) { scan.scan_mapping(mapping); });
  });
  if (has_unlisted_pointer()) scan.hold("a signal or a notification");
  return scan.verdict() == Skip::kernel_pointers ? Skip::kernel_pointers : Skip::none;
}

void warn_of_kernel_pointers() {
  if (cause_to_warn_of == nullptr || std::exchange(warned, true)) return;
  os::warn((Text() << "not reclaiming while the kernel may hold pointers for " << cause_to_warn_of
                   << "; MSGC_OPTIONS=kernel_pointers=ignore reclaims anyway")
               .view());
}

void note_private_descriptors() { has_private_descriptors = true; }

void note_request_queue(bool is_aio) {
  worth_foreseeing = true;
  if (is_aio) may_have_aio = true;
}

}  // namespace msgc::roots
