#include "roots/io_uring.h"

#include <linux/io_uring.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <atomic>
#include <functional>
#include <span>

#include "heap/large.h"
#include "heap/object.h"
#include "os/file.h"
#include "os/memory/address_map.h"

namespace msgc::roots {
namespace {

constexpr Origin kOrigin{Origin::Kind::kernel, 0, "io_uring"};

constinit std::atomic<bool> counts_are_spoilt = false;
// A ring of a kind that we do not know may have neither a descriptor nor a mapping.
constinit std::atomic<bool> has_unknown_ring = false;
// The inodes of the latest rings that were seen to be made, with flags that keep their counts true.
constinit std::array<std::atomic<uint64_t>, 64> plain_rings{};
constinit std::atomic<size_t> plain_ring_count = 0;
// The sizes of buffers in the heap, by address. The kernel may have written to one that is no
// longer registered, so each stays here for as long as there is a block at its address.
constinit os::AddressMap<size_t> buffers;

// The numbers are Linux's; older headers lack their names. Each mask has the flags that are known
// to leave a request its one completion, so it lacks those for multishot requests and bundles.
bool completes_once(const io_uring_sqe& request) {
  const auto has_only = [](unsigned flags, unsigned mask) { return (flags & ~mask) == 0; };
  if (!has_only(request.flags, 0x3f)) return false;  // up to IOSQE_BUFFER_SELECT
  switch (request.opcode) {
    case IORING_OP_NOP:
      return has_only(request.rw_flags, 0x1f);  // up to IORING_NOP_TW
    case IORING_OP_POLL_ADD:
    case IORING_OP_POLL_REMOVE:
      return has_only(request.len, 2 | 4 | 8);  // the updates, and IORING_POLL_ADD_LEVEL
    case IORING_OP_ACCEPT:
      return has_only(request.ioprio, 2 | 4);  // IORING_ACCEPT_DONTWAIT and _POLL_FIRST
    case IORING_OP_RECV:
    case IORING_OP_RECVMSG:
    case IORING_OP_SEND:
    case IORING_OP_SENDMSG:
      return has_only(request.ioprio, 1 | 4 | 32);  // _POLL_FIRST, _FIXED_BUF and _VECTORIZED
    case IORING_OP_TIMEOUT:
      return has_only(request.timeout_flags, 0x3f);  // up to IORING_TIMEOUT_ETIME_SUCCESS
    case IORING_OP_PROVIDE_BUFFERS:                  // the kernel keeps their addresses
    case 40:                                         // IORING_OP_MSG_RING
    case 46:                                         // IORING_OP_URING_CMD
    case 47:                                         // IORING_OP_SEND_ZC
    case 48:                                         // IORING_OP_SENDMSG_ZC
    case 49:                                         // IORING_OP_READ_MULTISHOT
      return false;
    default:
      return request.opcode <= 57;  // IORING_OP_LISTEN
  }
}

bool note_buffer(Address start, size_t size) {
  if (!heap::contains(start)) return true;
  size_t* const known = buffers.find(start);
  if (known != nullptr) *known = std::max(*known, size);
  return known != nullptr || buffers.insert(start, size) != nullptr;
}

}  // namespace

Rings::Rings(Visitor& visitor) : visitor_(visitor), busy_(has_unknown_ring) {}

// Linux shows the counts from 5.16 on.
void Rings::scan_descriptor(const char* path) {
  uint64_t inode = 0;
  std::optional<uint32_t> taken;
  std::optional<uint32_t> completed;
  bool lists_a_request = false;
  const int error = os::for_each_line(path, [&](std::string_view line) {
    if (take_prefix(line, "ino:")) inode = take_number(line);
    if (take_prefix(line, "SqHead:")) taken = take_number(line);
    if (take_prefix(line, "CqTail:")) completed = take_number(line);
    // One that waits for a descriptor, or whose completion found the queue full.
    lists_a_request |= starts_with_any(line, {"  op=", "  user_data="});
    // A registered buffer, as in "    0: 0x41c0002000/4096".
    take_number(line);
    if (!take_prefix(line, ": 0x")) return;
    const Address start = take_number(line, 16);
    visitor_.visit_word(start, kOrigin);
    if (take_prefix(line, "/")) busy_ |= !note_buffer(start, take_number(line));
  });
  const bool counted = error == 0 && taken && completed;
  if (counted && static_cast<int32_t>(*completed - *taken) > 0) counts_are_spoilt = true;
  const bool is_unused =
      taken == 0 && inode != 0 && std::count(plain_rings.begin(), plain_rings.end(), inode) != 0;
  busy_ |= !counted || taken != completed || lists_a_request || counts_are_spoilt ||
           !idle_.push({inode, is_unused, taken == 0});
}

// The queues hold requests that are yet to be taken, and completions that are yet to be read.
void Rings::scan_mapping(const os::Mapping& mapping) {
  const Range bytes = mapping.range;
  IdleRing* const ring = std::ranges::find(idle_, mapping.inode, &IdleRing::inode);
  busy_ |= ring == idle_.end() || (mapping.protection & PROT_READ) == 0 ||
           os::syscall(SYS_madvise, bytes.begin, bytes.size(), MADV_POPULATE_READ) == -EFAULT;
  if (busy_) return;
  visitor_.visit(bytes, kOrigin);
  if (mapping.offset != IORING_OFF_SQES) return;
  const std::span requests(pointer_to<const io_uring_sqe>(bytes.begin),
                           bytes.size() / sizeof(io_uring_sqe));
  if (!std::ranges::all_of(requests, completes_once)) counts_are_spoilt = true;
  for (IdleRing& same : idle_) same.history_is_plain |= same.inode == mapping.inode;
  // The kernel never counts what it takes from a ring that rewinds, but the queue shows its use.
  const std::span words(pointer_to<const uint64_t>(bytes.begin), bytes.size() / sizeof(uint64_t));
  busy_ = counts_are_spoilt || (ring->took_nothing && std::ranges::any_of(words, std::identity()));
}

// The kernel writes to these through pages that it has pinned, which write tracking does not see.
// A block that is not marked has yet to be scanned. Once pages may be unreadable, none is tracked.
void Rings::rescan_buffers() {
  buffers.erase_if([&](Address start, size_t size) {
    const heap::Object object = heap::find_object(start);
    if (!object || heap::protection_was_changed()) return true;
    const Range words{align_down(start, sizeof(Address)), align_up(start + size, sizeof(Address))};
    if (heap::is_marked(object)) visitor_.visit(words.intersect(object.bytes()), kOrigin);
    return false;
  });
}

bool Rings::any_in_doubt() const {
  return busy_ || !std::ranges::all_of(idle_, &IdleRing::history_is_plain);
}

void note_new_ring(int ring, uint32_t flags) {
  // Those up to IORING_SETUP_DEFER_TASKRUN, and _NO_SQARRAY and _HYBRID_IOPOLL.
  constexpr uint32_t kKnown = 0x3fff | 1 << 16 | 1 << 17;
  struct stat status {};
  if ((flags & ~kKnown) != 0) {
    has_unknown_ring = true;
  } else if (os::syscall(SYS_newfstatat, ring, "", &status, AT_EMPTY_PATH) == 0) {
    plain_rings[plain_ring_count++ % plain_rings.size()] = status.st_ino;
  }
}

// IORING_REGISTER_SEND_MSG_RING posts a completion for no request, and so may any later operation.
void note_ring_registration(unsigned operation) {
  constexpr unsigned kUseRegisteredRing = 1U << 31, kSendMessage = 31, kQuery = 35;
  operation &= ~kUseRegisteredRing;
  if (operation >= kSendMessage && operation != kQuery) counts_are_spoilt = true;
}

}  // namespace msgc::roots
