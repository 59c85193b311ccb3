// Pointers that only the kernel holds.
#pragma once

#include "roots/io_uring.h"

namespace msgc::roots {

// Visits those that can be listed, and finds out whether there may be others. The three steps come
// in this order, with the world stopped.
class KernelScan : Pinned {
 public:
  explicit KernelScan(Visitor& visitor) : visitor_(visitor), rings_(visitor) {}

  // `thread` is a live thread of the program, whose entry in /proc shows its descriptors: the main
  // thread may have exited, and the caller may be a worker with descriptors of its own.
  Skip scan_descriptors(int thread);
  void scan_mapping(const os::Mapping& mapping);
  Skip finish();

  // Says whether a scan is bound to fail, while the world still runs: a stop would only cut short
  // the program's waits for its requests. One thread at a time calls this.
  static Skip foresee();

 private:
  int scan_table(int thread);
  void examine(int thread, int descriptor);
  void hold(const char* cause);
  Skip verdict();

  Visitor& visitor_;
  Rings rings_;
  Skip skip_ = Skip::none;
  const char* cause_ = nullptr;  // of the pointers that cannot be listed
  bool foreseeing_ = false;
  bool has_sockets_ = false;
  bool needs_epoll_notes_ = false;
};

// Says once that such pointers have stopped reclaiming, if they have. The world runs, because
// whoever reads standard error may be part of it.
void warn_of_kernel_pointers();

// A thread has left the others' table of descriptors for one of its own.
void note_private_descriptors();

// The program has made an io_uring or a context for asynchronous I/O.
void note_request_queue(bool is_aio);

}  // namespace msgc::roots
