#include "roots/io_uring.h"

#include <linux/io_uring.h>
#include <sys/mman.h>

#include <span>

#include "os/file.h"

namespace msgc::roots {
namespace {

constexpr Origin kOrigin{Origin::Kind::kernel, 0, "io_uring"};

constinit bool counts_are_spoilt = false;

// The numbers are Linux's; older headers lack their names.
bool completes_once(const io_uring_sqe& request) {
  constexpr unsigned kSkipCompletion = 1 << 6;
  if ((request.flags & kSkipCompletion) != 0) return false;
  switch (request.opcode) {
    case IORING_OP_POLL_ADD:
    case IORING_OP_POLL_REMOVE:
      return (request.len & 1) == 0;  // IORING_POLL_ADD_MULTI
    case IORING_OP_ACCEPT:
      return (request.ioprio & 1) == 0;  // IORING_ACCEPT_MULTISHOT
    case IORING_OP_RECV:
    case IORING_OP_RECVMSG:
    case IORING_OP_SEND:
      return (request.ioprio & (2 | 16)) == 0;  // IORING_RECV_MULTISHOT, IORING_RECVSEND_BUNDLE
    case IORING_OP_TIMEOUT:
      return (request.timeout_flags & 64) == 0;  // IORING_TIMEOUT_MULTISHOT
    case IORING_OP_PROVIDE_BUFFERS:              // the kernel keeps their addresses
    case 40:                                     // IORING_OP_MSG_RING
    case 46:                                     // IORING_OP_URING_CMD
    case 47:                                     // IORING_OP_SEND_ZC
    case 48:                                     // IORING_OP_SENDMSG_ZC
    case 49:                                     // IORING_OP_READ_MULTISHOT
      return false;
    default:
      return request.opcode <= 57;  // IORING_OP_LISTEN
  }
}

}  // namespace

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
    if (take_prefix(line, ": 0x")) visitor_.visit_word(take_number(line, 16), kOrigin);
  });
  const bool counted = error == 0 && taken && completed;
  counts_are_spoilt |= counted && static_cast<int32_t>(*completed - *taken) > 0;
  busy_ |= !counted || taken != completed || lists_a_request || counts_are_spoilt ||
           !idle_.push({inode, taken == 0});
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
  counts_are_spoilt |= !std::ranges::all_of(requests, completes_once);
  for (IdleRing& same : idle_) same.history_is_plain |= same.inode == mapping.inode;
  busy_ = counts_are_spoilt;
}

bool Rings::any_in_doubt() const {
  return busy_ || !std::ranges::all_of(idle_, &IdleRing::history_is_plain);
}

}  // namespace msgc::roots
