#include "roots/epoll.h"

#include <sys/epoll.h>
#include <sys/stat.h>

#include <atomic>

#include "heap/object.h"
#include "os/file.h"
#include "os/memory/address_map.h"
#include "os/threads/lock.h"

namespace msgc::roots {
namespace {

constexpr Origin kOrigin{Origin::Kind::kernel, 0, "epoll"};

constinit std::array<std::atomic<bool>, 16384> noted_sets{};  // by descriptor
constinit os::Lock lock{os::Rank::epoll_notes};
// By set and descriptor. Closing a descriptor leaves its entry here until the number is used again.
constinit os::AddressMap<Address> entries;
constinit std::atomic<bool> has_entries = false;
constinit std::atomic<bool> notes_are_incomplete = false;

// Lines such as "tfd: 5 events: 19 data: 41c0002a10 pos:0 ino:61af sdev:7".
bool for_each_listed_word(const char* path, FunctionRef<void(Address)> visit) {
  return 0 == os::for_each_line(path, [&](std::string_view line) {
           if (!line.starts_with("tfd:")) return;
           for (int label = 0; label < 3; ++label) take_until(line, ':');
           visit(take_number(line, 16));
         });
}

// Puts one set of our own in another, and looks for it.
bool proc_lists_entries() {
  constexpr Address kWord = 0x6d736763;
  const long outer = os::syscall(SYS_epoll_create1, EPOLL_CLOEXEC);
  const long inner = os::syscall(SYS_epoll_create1, EPOLL_CLOEXEC);
  epoll_event event{EPOLLIN, {.u64 = kWord}};
  bool found = false;
  if (os::syscall(SYS_epoll_ctl, outer, EPOLL_CTL_ADD, inner, &event) == 0) {
    for_each_listed_word((Text() << "/proc/thread-self/fdinfo/" << outer).c_str(),
                         [&](Address word) { found = word == kWord; });
  }
  for (const long descriptor : {outer, inner}) {
    if (descriptor >= 0) os::syscall(SYS_close, descriptor);
  }
  return found;
}

// An entry that is listed proves it as well as one of our own would.
bool can_count_on_list(bool has_shown_an_entry) {
  static constinit bool proved = false;
  if (proved || !(has_shown_an_entry || proc_lists_entries())) return proved;
  struct stat folder {};
  os::syscall(SYS_newfstatat, AT_FDCWD, "/proc/thread-self/fdinfo", &folder, 0);
  const bool outlasts_privileges = (folder.st_mode & S_IXOTH) != 0;
  if (outlasts_privileges) notes_are_incomplete = true;
  return proved = true;
}

}  // namespace

void note_epoll_set(int epoll) {
  if (std::cmp_less(static_cast<unsigned>(epoll), noted_sets.size()) && !noted_sets[epoll])
    noted_sets[epoll] = true;
}

void note_epoll_entry(int epoll, int descriptor, Address data) {
  constexpr Address kUntagged = (Address{1} << 47) - 1;
  if (notes_are_incomplete.load(std::memory_order_relaxed)) return;
  note_epoll_set(epoll);
  const bool is_pointer = heap::contains(data & kUntagged);
  if (!is_pointer && !has_entries) return;
  if (os::stop_deferral.depth != 0) {  // a signal handler has interrupted us, lock and all
    notes_are_incomplete = true;
    return;
  }
  const os::NoStop no_stop;
  const os::Guard guard(lock);
  const Address key = (static_cast<Address>(epoll) + 1) << 32 | static_cast<unsigned>(descriptor);
  has_entries = true;
  if (!is_pointer) {
    entries.erase(key);
  } else if (entries.insert(key, data) == nullptr) {
    notes_are_incomplete = true;
  }
}

bool scan_listed_epoll_entries(Visitor& visitor, const char* path) {
  bool any = false;
  const auto visit = [&](Address word) {
    any = true;
    visitor.visit_word(word, kOrigin);
  };
  return for_each_listed_word(path, visit) && can_count_on_list(any);
}

bool epoll_set_was_noted(int epoll) {
  return !notes_are_incomplete && std::cmp_less(epoll, noted_sets.size()) && noted_sets[epoll];
}

void scan_noted_epoll_entries(Visitor& visitor) {
  entries.for_each([&](Address, Address data) { visitor.visit_word(data, kOrigin); });
}

}  // namespace msgc::roots
